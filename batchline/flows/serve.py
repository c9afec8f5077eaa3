"""Runs the daily schedule from one command."""

from __future__ import annotations

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import httpx

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.places import place
from batchline.flows.deploying import Deployments
from batchline.prefect_setup import (
    NO_TELEMETRY,
    NoServerError,
    configure,
    configured_server,
    connect,
)
from batchline.watchdog import apart_from_ctrl_c, guard_server

if TYPE_CHECKING:
    from prefect.runner import Runner

START_SECONDS = 180


@contextmanager
def local_server(port: int) -> Iterator[str]:
    """Run a Prefect server on loopback, and give its API address.

    Its database is in Prefect's home.
    """
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            remedy = "Choose another, or set PREFECT_API_URL to use a server that runs there."
            raise InputError.about("--port", f"Port {port} is in use.", remedy) from None
    url = f"http://127.0.0.1:{port}/api"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    guard_server(str(port))
    server = subprocess.Popen(
        command,
        env={**os.environ, **NO_TELEMETRY, "PREFECT_API_URL": url},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        **apart_from_ctrl_c(),  # it must not go down before the runs have reported
    )
    try:
        _await_health(url, server)
        yield url
    finally:
        server.terminate()
        try:
            server.wait(20)
        except subprocess.TimeoutExpired:
            server.kill()


def _await_health(url: str, server: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            httpx.get(f"{url}/health", trust_env=False).raise_for_status()
            return
        except httpx.HTTPError:
            time.sleep(0.3)
    raise NoServerError("The local Prefect server did not start.")


@contextmanager
def _server(port: int) -> Iterator[str]:
    if url := configured_server():
        connect()
        yield url
        return
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with local_server(port) as url, temporary_settings({PREFECT_API_URL: url}):
        os.environ["PREFECT_API_URL"] = url
        yield url


def _check_cron(cron: str, timezone: str) -> None:
    """Check a schedule with the reader that will run it.

    A sixth field is seconds to some, and a year to others.
    """
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.server.schemas.schedules import CronSchedule as RunSchedule

    try:
        CronSchedule(cron=cron, timezone=timezone)
        runs = asyncio.run(RunSchedule(cron=cron, timezone=timezone).get_dates(n=1))
    except ValueError:
        runs = []
    if not runs or len(cron.split()) > 5:
        remedy = 'Give five fields, like "30 5 * * *".'
        raise InputError.about("--cron", f"{cron!r} is not a schedule.", remedy)


def _stop_on_hangup() -> None:
    """Prefect takes SIGTERM over while it serves, so a closed terminal is passed on as that."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def _check(pipelines: Sequence[Deployments]) -> None:
    by_name: dict[str, Deployments] = {}
    for own in pipelines:
        _check_cron(own.cron, own.settings.timezone)
        if (other := by_name.setdefault(own.name, own)) is not own:
            problem = f"Its deployments would be named {own.name}, as those of {other.case} are."
            raise InputError.about(own.case, problem, "Give each case a name of its own.")


def _runners(pipelines: Sequence[Deployments]) -> list[Runner]:
    """Deploy each pipeline, and return a runner for each, so that none waits for another.

    A runner has one run at a time, so days that piled up during an outage are planned in order.
    """
    from prefect.runner import Runner
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from batchline.flows.backfill import backfill
    from batchline.flows.daily import plan_day
    from batchline.flows.running.schedule import queue_missed
    from batchline.flows.store import Store

    class OneOfSeveral(Runner):
        def handle_sigterm(self, *_: Any, **__: Any) -> None:
            """Stop them all, since only the one that started last gets the signal."""
            for runner in runners:
                Runner.handle_sigterm(runner)

    runners: list[Runner] = []
    for own in pipelines:
        shared: dict[str, Any] = {"name": own.name, "tags": [own.settings.name]}
        shared["entrypoint_type"] = EntrypointType.MODULE_PATH
        schedule = Cron(own.cron, timezone=own.settings.timezone, slug="daily")
        daily: Any = plan_day.to_deployment(schedule=schedule, parameters=own.daily, **shared)
        by_hand: Any = backfill.to_deployment(parameters=own.backfill, **shared)
        runners.append(OneOfSeveral(limit=1, pause_on_shutdown=False))
        daily_id: Any = runners[-1].add_deployment(daily)
        runners[-1].add_deployment(by_hand)
        queue_missed(own.case, Store(place(own.daily["db"])), daily_id)
    return runners


async def _run_all(runners: Sequence[Runner]) -> None:
    await asyncio.gather(*(runner.start() for runner in runners))


def serve(
    pipelines: Sequence[Deployments], port: int, ready: Callable[[dict[str, Any]], None]
) -> None:
    """Serve each pipeline's two deployments until stopped."""
    configure()
    _check(pipelines)
    _stop_on_hangup()
    with _server(port) as url:
        from prefect.exceptions import TerminationSignal

        runners = _runners(pipelines)
        served = [
            {
                "deployments": [f"batchline-{flow}/{own.name}" for flow in ("plan", "backfill")],
                "cron": own.cron,
                "timezone": own.settings.timezone,
            }
            for own in pipelines
        ]
        ready({"api_url": url, **served[0], "pipelines": served})
        with suppress(TerminationSignal):
            asyncio.run(_run_all(runners))
