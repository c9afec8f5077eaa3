"""Keeps a pooled model to the schedules that have more batches than a limit has room for.

Each new batch that is started behind another product makes an interface of its own. One that is
started behind its own product may as well top that batch up, unless a source further down starts a
batch between the two. So each interface at a source stands for at most one batch there and one at
each source upstream.
"""

from __future__ import annotations

from collections.abc import Collection
from itertools import product
from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame
from batchline.pipeline_model.formulations.tight.layout import BatchLimit
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.solver.milp import Term, total


def can_count(line: Line) -> bool:
    """A limit on each batch's delivery could make two batches of one product better than one."""
    return all(station.max_delivery == inf for station in line.stations)


def _steps(f: Frame, segments: Collection[int], pools: Collection[int]) -> Term:
    """Return the interfaces that these pools make in these segments."""
    return total(total(f.pool_steps.get(key, ())) for key in product(segments, pools))


def add_beyond(f: Frame, limit: BatchLimit, interfaces: Term) -> None:
    """`interfaces` counts the new ones in the main line."""
    problem = f.line.problem
    last = len(f.places) - 1
    sources = sorted({k for k, _ in f.line.supply} | {0})
    behind = _steps(f, [0], [last])
    in_a_gap = 0
    if sources[1:]:
        behind = behind + len(sources) * (interfaces - behind)
        in_a_gap = f.binary("overfull_gap", 0)
    # The first batch after a fixed one cannot top that up.
    behind = behind + int(bool(problem.fixed_batches) or problem.history.top_up is not None)
    between = (len(sources) - 1) * _steps(f, sources, range(last))
    f.require("more_behind", behind >= (limit.behind + 1) * (1 - in_a_gap))
    f.require("more_between", between >= (limit.between + 1) * in_a_gap)
