"""Sets Prefect up for our runs: quiet, without telemetry, and patient with a new server."""

from __future__ import annotations

import logging
import os
from functools import cache
from typing import Any

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# Its first start builds a database, which outlasts Prefect's own 20 s.
TEMPORARY_SERVER = {
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}


class NoServerError(Exception):
    """The configured Prefect server does not answer."""


def configure(*, quiet: bool = False) -> None:
    """Call before Prefect is imported. What the user has set stays as it is."""
    for name, value in (NO_TELEMETRY | TEMPORARY_SERVER).items():
        os.environ.setdefault(name, value)
    if quiet:
        _quieten()
    reach_loopback_directly()


def _quieten() -> None:
    """The command prints its own errors and warnings. The server still gets the whole log."""
    level = os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    if level == "CRITICAL" and logging.lastResort:  # which prints warnings to standard error
        logging.getLogger("batchline").addHandler(logging.lastResort)


def reach_loopback_directly() -> None:
    """No proxy can reach a server on our own loopback. Child processes inherit this."""
    hosts = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if "*" not in hosts:
        wanted = dict.fromkeys(filter(None, [*hosts, "127.0.0.1", "localhost"]))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(wanted)


def configured_server() -> str | None:
    """Return the address of the Prefect server that the user has set up, if any."""
    configure()
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def connect() -> None:
    """Reach the configured server, or start the temporary one."""
    url = configured_server()
    from filelock import FileLock
    from prefect import get_client
    from prefect.settings import get_current_settings, temporary_settings

    if url:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise NoServerError(
                    f"The Prefect server at {url} does not answer ({error}). Start it, unset "
                    "PREFECT_API_URL, or use `batchline solve`."
                )
        return
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    # Two first runs at once would both try to create Prefect's database.
    with FileLock(home / "batchline-start.lock"), temporary_settings(set_defaults=_as_settings()):
        _guard_temporary_server()
        get_client(sync_client=True)


@cache
def _guard_temporary_server() -> None:
    from batchline.watchdog import guard_server

    guard_server("prefect.server.api.server:create_app")


def _as_settings() -> dict[Any, Any]:
    """Return the settings for a caller that imported Prefect before we set its environment."""
    from prefect import settings

    names = (name for name in NO_TELEMETRY | TEMPORARY_SERVER if name.startswith("PREFECT_SERVER"))
    return {getattr(settings, name): os.environ[name] for name in names}
