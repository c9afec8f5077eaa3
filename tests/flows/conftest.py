import datetime as dt
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import takewhile

import duckdb
import psutil
import pytest
from playwright.sync_api import sync_playwright
from prefect.states import Scheduled

from batchline.flows.serve import local_server
from tests.screenshot import BROWSER, OFFLINE
from tests.support import NO_AIMS, edit


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=180):
    """The condition's first true value. The limit only ends a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return value


def is_final(run):
    """The server lists a new run before it has a state."""
    return bool(run.state and run.state.is_final())


def ended(client, run):
    return eventually(lambda: is_final(now := client.read_flow_run(run.id)) and now.state)


def run_of(client, date):
    daily = client.read_deployment_by_name("batchline-plan/daily")
    due = Scheduled(scheduled_time=dt.datetime.combine(date, dt.time(12), dt.UTC))
    return client.create_flow_run_from_deployment(daily.id, state=due)


def first_json(process):
    """The object that it prints first. If it ends before that, this fails."""
    lines = takewhile(lambda line: line != "}\n", process.stdout)
    return json.loads("".join(lines) + "}")


@contextmanager
def running(*arguments, **options):
    """A Python process, ended afterwards with all that it started."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            family = [
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ]
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()


@pytest.fixture(scope="session")
def prefect_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(home := tmp_path_factory.mktemp("prefect")))
        yield home


@pytest.fixture(scope="session")
def _server_url(prefect_home):
    with local_server(free_port()) as url:
        yield url


@pytest.fixture
def server(_server_url, monkeypatch):
    """A client of a real Prefect server on loopback, which flows and child processes use too."""
    from prefect import get_client
    from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

    monkeypatch.setenv("PREFECT_API_URL", _server_url)
    settings = {PREFECT_API_URL: _server_url, PREFECT_HOME: os.environ["PREFECT_HOME"]}
    with temporary_settings(settings), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def days(example):
    """The daily example without frozen hours or aims, so that each day is soon proven."""
    case = example("daily")
    edit(case / "pipeline.toml", "frozen_hours = 24\nlook_ahead_hours = 48\n", NO_AIMS)
    return case


@pytest.fixture
def db(tmp_path):
    return tmp_path / "plans.duckdb"


def query(db, sql, *parameters):
    with duckdb.connect(db, read_only=True) as connection:
        return connection.execute(sql, parameters).fetchall()


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("no Chromium on PATH: install it, or set BATCHLINE_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a page without a network, and fails on any error, dialog or request."""
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url),
    )

    def go(path):
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield go
    page.close()
    assert trouble == []
