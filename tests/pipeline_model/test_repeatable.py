"""Without a time limit, a plan depends on the case and the options alone."""

import hashlib
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.problem.operations import shifted, window
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.search import epochs
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import find_schedule, solve
from batchline.pipeline_model.solver.deadline import Deadline
from tests.support import ROOT, bundled, cli_json

OPTIONS = SolveOptions(tries=8000, seed=5)


def a_line():
    return Request(bundled("trunk-week").problem, OPTIONS)


def a_system():
    return Request(bundled("system").problem, OPTIONS)


def a_carried_day():
    problem = bundled("regional-month").problem
    yesterday = solve(Request(problem, OPTIONS, proves=False)).outcome.operations
    today = rest_of(problem, window(yesterday, 0, 24), round(24 / problem.slot_hours))
    return Request(today, OPTIONS, tuple(shifted(window(yesterday, 24, problem.hours), -24)))


def digest(request):
    outcome = solve(request).outcome
    return hashlib.sha256(repr((outcome.operations, outcome.lower_bound)).encode()).hexdigest()


@pytest.mark.parametrize("make", [a_line, a_system, a_carried_day])
@pytest.mark.slow
def test_another_process_on_one_core_makes_the_same_plan(make):
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        f"from {__name__} import *; print(digest({make.__name__}()))"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE) as other:
        assert digest(make()) == other.communicate()[0].decode().strip()


def test_another_seed_gives_another_plan():
    request = replace(a_line(), proves=False)
    assert digest(request) != digest(replace(request, options=replace(OPTIONS, seed=6)))


@pytest.mark.slow
def test_the_command_takes_tries_and_threads(example):
    summary = cli_json("solve", example("trunk-week"), "--tries", 300, "--threads", 1, "--gap", 0)
    assert summary["stopped"] == "tries"
    options = summary["options"]
    assert (options["time_limit"], options["tries"], options["threads"]) == (None, 300, 1)


@pytest.mark.slow
def test_the_published_formulation_counts_its_nodes_as_tries():
    options = SolveOptions(formulation="published", tries=1)
    assert find_schedule(Request(bundled("paper-2").problem, options)).stopped == "tries"


@pytest.mark.slow
def test_progress_shows_the_share_of_the_effort_that_is_done():
    shares = []
    solve(replace(a_line(), report=lambda progress: shares.append(progress.share_done)))
    assert shares == sorted(shares)
    assert shares[0] < 0.5 < shares[-1] <= 1


def lengths_of_epochs(options, gain):
    counter = epochs.Epochs(bundled("trunk-week").problem, Parameters(), options, Deadline())
    lengths = []
    while not lengths or not counter.reason_to_stop():
        lengths.append(counter.begin())
        counter.end(lengths[-1], gain)
    return lengths, counter.reason_to_stop()


def test_epochs_grow_and_the_last_takes_all_the_tries_that_are_left():
    first = epochs.FIRST_TRIES
    lengths, reason = lengths_of_epochs(SolveOptions(tries=25 * first), gain=0.01)
    assert (lengths, reason) == ([first, 4 * first, 20 * first], "tries")


def test_a_search_that_no_longer_gains_ends_early():
    lengths, reason = lengths_of_epochs(SolveOptions(tries=10**9), gain=0.0)
    assert reason == "exhausted"
    assert sum(lengths) < 10**7
