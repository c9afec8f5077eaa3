"""What the pacer must know of branches."""

from dataclasses import replace
from math import inf
from random import Random

import batchline
from batchline.pipeline_model.planning.pacing.branch_ends import BranchEnds
from batchline.pipeline_model.planning.pacing.changes import Changes
from batchline.pipeline_model.planning.pacing.dispatch import dispatch
from batchline.pipeline_model.planning.pacing.edits import thinned
from batchline.pipeline_model.planning.pacing.forecast import forecast
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.planning.pacing.sequence import Beam, Search
from batchline.pipeline_model.planning.pacing.starts import from_runs
from batchline.pipeline_model.planning.pacing.volumes import refit
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.solver.highs import Budget
from tests.benchmarks.daily_lines import daily_line
from tests.support import branched, order


def generated(kind, seed, folder):
    return batchline.load_case(daily_line(kind, seed).write(folder)).problem


def first_allocation(problem):
    guess = forecast(Limits(Line(Scale.of(problem).shrink(problem))), 0.01)
    return from_runs(guess, Beam(guess, Search(4.0, 100)).best(Budget(inf)))


def test_a_batch_that_has_left_the_main_line_cannot_grow_in_a_branch():
    guess = forecast(Limits(Line(branched(demand=[order("T", "B", 12), order("T", "A", 5)]))), 0.0)
    course = dispatch(from_runs(guess, [("A", 12.0)]))
    program = Changes(course, course.allocation.progress, 40.0)
    names = [batch.opening.name for batch in course.allocation.routes.batches]
    assert course.allocation.routes.may_enter[names.index("t"), -1]
    assert not program.enters[names.index("t"), -1]


def test_fewer_batches_where_the_end_of_a_branch_has_little_room(tmp_path, monkeypatch):
    """The last depot's Jet tank holds little more than min_batch."""
    problem = generated("tree-medium", 305, tmp_path)

    def jet_batches():
        return sum(batch.product == "Jet" for batch in first_allocation(problem).routes.batches)

    wary = jet_batches()
    monkeypatch.setattr(BranchEnds, "overfill", lambda *_: 0.0)
    assert wary < jet_batches()


def test_a_branch_with_large_tanks_goes_without_some_batches(tmp_path):
    problem = generated("tree-small", 1, tmp_path)
    on_a_branch = {station.name for station in problem.stations if station.line}
    tanks = (
        replace(tank, max_volume=tank.max_volume * (4 if tank.station in on_a_branch else 1))
        for tank in problem.tanks
    )
    problem = replace(
        problem,
        tanks=tuple(tanks),
        stations=tuple(replace(s, max_delivery_rate=inf) for s in problem.stations),
        branches=tuple(replace(branch, max_flow=inf) for branch in problem.branches),
    )
    before = refit(dispatch(first_allocation(problem)), Budget(inf), 14.0, exact=False).allocation
    routes, fewer = before.routes, thinned(before, Random(0), 2).routes
    assert fewer.interface_cost(fewer.uses) < 0.95 * routes.interface_cost(routes.uses)
