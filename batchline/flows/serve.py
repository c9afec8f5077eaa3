"""Runs the daily schedule from one command."""

from __future__ import annotations

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.loading import load_settings
from batchline.flows.deploying import deployment_name
from batchline.prefect_setup import (
    NO_TELEMETRY,
    NoServerError,
    configure,
    configured_server,
    connect,
)
from batchline.watchdog import apart_from_ctrl_c, guard_server

START_SECONDS = 180
RETRIES = 24  # two hours of looking for a day's tables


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


def serve(
    case: Path,
    cron: str | None,
    port: int,
    parameters: dict[str, Any],
    folders: dict[str, Path | None],
    ready: Callable[[dict[str, Any]], None],
) -> None:
    """Serve both deployments until stopped. By default the daily run starts at day_start."""
    settings = load_settings(case)
    hour, minute = map(int, settings.day_start.split(":"))
    cron = cron or f"{minute} {hour} * * *"
    configure()
    _check_cron(cron, settings.timezone)
    _stop_on_hangup()
    with _server(port) as url:
        import prefect
        from prefect.schedules import Cron
        from prefect.types.entrypoint import EntrypointType

        from batchline.flows.backfill import backfill
        from batchline.flows.daily import plan_day
        from batchline.flows.running.schedule import queue_missed
        from batchline.flows.store import Store

        name = deployment_name(settings)
        shared: dict[str, Any] = {"name": name, "entrypoint_type": EntrypointType.MODULE_PATH}
        parameters = {"case": str(case.absolute()), **parameters}
        daily = {
            **parameters,
            "retries": RETRIES,
            **{name: path and str(path.absolute() / "{date}") for name, path in folders.items()},
        }
        schedule = Cron(cron, timezone=settings.timezone, slug="daily")
        deployments: list[Any] = [
            plan_day.to_deployment(schedule=schedule, parameters=daily, **shared),
            backfill.to_deployment(parameters=parameters, **shared),
        ]
        queue_missed(case, Store(Path(parameters["db"])), deployments[0].apply())
        names = [f"{flow.name}/{name}" for flow in (plan_day, backfill)]
        ready({"api_url": url, "deployments": names, "cron": cron, "timezone": settings.timezone})
        # One run at a time, so that days which piled up during an outage are planned in order.
        prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False, limit=1)
