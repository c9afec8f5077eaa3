"""Ends a Prefect server that we started, if we are killed before we can end it ourselves."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

LOOK_SECONDS = 0.2
GRACE_SECONDS = 10.0


def apart_from_ctrl_c() -> dict[str, Any]:
    """Return the options of `Popen` that keep the terminal's Ctrl-C from reaching a child."""
    if sys.platform == "win32":
        return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200)}
    return {"start_new_session": True}


def is_alive(process: psutil.Process) -> bool:
    """Return whether a process still runs. On Windows a dead parent keeps its number."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def guard_server(command_word: str) -> None:
    """Have the child watched that this process is about to start, with a word in its command."""
    command = [sys.executable, "-P", __file__, str(os.getpid()), command_word]
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    watchdog = subprocess.Popen(command, **quiet, **apart_from_ctrl_c())
    threading.Thread(target=watchdog.wait, daemon=True).start()


def _servers_of(parent: psutil.Process, command_word: str) -> list[psutil.Process]:
    found = []
    with suppress(psutil.Error):
        for child in parent.children():
            with suppress(psutil.Error):
                command = child.cmdline()
                if command_word in command and __file__ not in command:
                    found.append(child)
    return found


def _watch(parent: psutil.Process, command_word: str) -> None:
    servers: list[psutil.Process] = []
    while is_alive(parent):
        servers = servers or _servers_of(parent, command_word)
        if servers and not any(map(is_alive, servers)):
            return
        time.sleep(LOOK_SECONDS)
    for server in servers:
        with suppress(psutil.Error):
            server.terminate()
    for server in psutil.wait_procs(servers, GRACE_SECONDS)[1]:
        with suppress(psutil.Error):
            server.kill()


if __name__ == "__main__":
    _watch(psutil.Process(int(sys.argv[1])), sys.argv[2])
