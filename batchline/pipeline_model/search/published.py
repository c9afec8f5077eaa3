"""Solves the published formulation, and decodes its solution into operations."""

from __future__ import annotations

import time
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from batchline.pipeline_model.bounds.prover import Bound, FirstPlan, Prover, Workbench
from batchline.pipeline_model.formulations.published import (
    TUNING,
    PublishedModel,
    usual_limit,
)
from batchline.pipeline_model.formulations.published_scope import refuse_unsupported
from batchline.pipeline_model.formulations.timing import as_top_ups, operations_of
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.outcome import LimitedBound, NoPlanError, Outcome, Progress
from batchline.pipeline_model.search.naming import named
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.background import in_background
from batchline.pipeline_model.solver.deadline import Deadline, StoppedError

DEFAULT_EFFORT = 40  # times the nodes that a model for a bound gets: about two minutes of work


def _wait_for(solving: Future[Any], request: Request, deadline: Deadline) -> str:
    """Wait for a solve, and return what stopped it if it does not finish."""
    try:
        while not solving.done():
            request.report(Progress(request.elapsed, None, None))
            time.sleep(0.02)
        is_late = deadline.seconds_left <= 0
    except KeyboardInterrupt:
        return "interrupted"
    finally:
        deadline.called_off.set()
    return "time_limit" if is_late else "tries"


def _general_bound(line: Line, deadline: Deadline) -> float:
    """The model's bound assumes its few batches. The one for any number is the pooled one."""
    posts: list[object] = []
    with suppress(StoppedError):
        bench = Workbench(line.problem, deadline, posts.append, FirstPlan)
        next(Prover(line.relaxed, bench).steps(), None)
    return max([line.problem.inherited_cost, *(p.value for p in posts if isinstance(p, Bound))])


def solve_published(request: Request) -> Outcome:
    """Solve the paper's model, or raise UnsupportedError for a case that it cannot express."""
    refuse_unsupported(request.problem)
    scale = request.scale
    deadline = Deadline(request.deadline - 0.02 * (request.options.time_limit or 0.0))
    line = Line(scale.shrink(request.problem))
    limit = usual_limit(line)

    def solve() -> tuple[PublishedModel, highs.Result, float]:
        bound = _general_bound(line, deadline)
        model = PublishedModel(line, limit, deadline)
        # While anything is short the search goes on to 0.01%, and that is not known beforehand.
        options = {
            **TUNING,
            "mip_rel_gap": min(request.options.gap, 1e-4),
            "random_seed": request.options.seed % 2**31,
        }
        max_nodes = request.options.tries
        if not (max_nodes or request.options.time_limit):
            max_nodes = DEFAULT_EFFORT * highs.usual_nodes(model.matrix)
        return model, highs.run(model.matrix, deadline, max_nodes=max_nodes, options=options), bound

    solving = in_background(solve)
    stopped = _wait_for(solving, request, deadline)
    wait([solving])
    if isinstance(solving.exception(), StoppedError) or solving.result()[1].values is None:
        raise NoPlanError("The published formulation found no plan.")
    model, result, bound = solving.result()
    assert result.values is not None
    operations = named(request, scale.restore_operations(operations_of(model.draft(result.values))))
    assumption = (
        f"the published model, with {limit.behind} new batches and one for each mid-line source"
    )
    return Outcome(
        as_top_ups(request.problem, operations),
        result.cost * scale.money,
        bound * scale.money,
        "gap" if result.finished else stopped,
        LimitedBound(assumption, max(result.bound, 0.0) * scale.money),
    )
