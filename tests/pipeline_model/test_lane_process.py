"""The second lane's process: same plans as a thread, and nothing left behind."""

import multiprocessing
import subprocess
import sys
from dataclasses import replace

import pytest

from batchline.pipeline_model.problem.outcome import SolveOptions
from batchline.pipeline_model.search import lane_process, run
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from tests.support import ROOT, bundled, solved

pytestmark = pytest.mark.xdist_group("lane-process")


def plan():
    """On this line the second lane proves the bound, so the search cannot end without it."""
    outcome = solved(bundled("regional-week").problem, time_limit=200).outcome
    return outcome.operations, outcome.lower_bound, outcome.stopped


@pytest.fixture(scope="module")
def in_a_thread():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "can_start", lambda: False)
        found = plan()
    assert found[1:] == (pytest.approx(809_627), "gap")
    return found


@pytest.fixture
def started(monkeypatch):
    processes = []

    class Noted(subprocess.Popen):
        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Noted)
    return processes


def test_it_gives_the_plan_that_a_thread_gives_and_then_ends(in_a_thread, started, caplog):
    assert plan() == in_a_thread
    assert [process.poll() is not None for process in started] == [True]
    assert not caplog.records


def test_a_thread_takes_over_if_it_dies(in_a_thread, monkeypatch, caplog):
    monkeypatch.setattr(lane_process, "MAIN", "raise SystemExit(1)")
    assert plan() == in_a_thread
    assert "goes on in a thread" in caplog.text


@pytest.mark.parametrize("program", ["python-is-not-here", "uwsgi", None])
def test_a_thread_does_where_there_is_no_python_to_start(
    program, in_a_thread, started, monkeypatch, tmp_path
):
    monkeypatch.setattr(sys, "executable", program and str(tmp_path / program))
    assert plan() == in_a_thread
    assert not started


def test_it_starts_from_a_pools_worker(in_a_thread):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(plan) == in_a_thread


def test_a_case_too_large_for_one_write_is_sent_while_the_first_lane_works_on_it(caplog):
    def stop_at_a_bound(progress):
        if progress.gap < 0.5:
            raise KeyboardInterrupt

    problem = replace(bundled("cycle-month").problem)  # with nothing worked out yet
    request = Request(problem, SolveOptions(time_limit=3600), report=stop_at_a_bound)
    assert solve(request).gap < 0.5
    assert not caplog.records


def test_ctrl_c_ends_it(started):
    def press(progress):
        if started:
            raise KeyboardInterrupt

    request = Request(bundled("trunk-month").problem, SolveOptions(), report=press)
    assert solve(request).outcome.stopped == "interrupted"
    assert all(process.poll() is not None for process in started)


@pytest.mark.skipif(sys.platform == "win32", reason="it hands on a file descriptor")
def test_it_ends_when_the_search_is_killed():
    script = """
import os, subprocess
from tests.support import *

class Noted(subprocess.Popen):
    def __init__(self, *args, **options):
        # It holds our output open, so the test reads on until it has ended.
        super().__init__(*args, pass_fds=[os.dup(1)], **options)

def die(progress):
    if progress.gap < 0.5:
        print("it has posted a bound", flush=True)
        os._exit(0)

problem, subprocess.Popen = bundled("trunk-month").problem, Noted
solve(Request(problem, SolveOptions(time_limit=3600), report=die))
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300, cwd=ROOT)
    assert ran.stdout == b"it has posted a bound\n"
