"""Works out the summary of a replayed schedule, or of a search's solution."""

from __future__ import annotations

import datetime as dt
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.fingerprint import fingerprint, stated_options
from batchline.data_contracts.model import figure
from batchline.data_contracts.outputs import stock_tables
from batchline.data_contracts.outputs.cautions import cautions
from batchline.data_contracts.outputs.holding import held_because
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import (
    BrokenRule,
    CheckSummary,
    CostSummary,
    Cover,
    FixedBatchLeft,
    Fulfilment,
    Identity,
    Summary,
)
from batchline.pipeline_model.outcome import Shortfall, gap_between
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, count_handling, in_order
from batchline.pipeline_model.replay import Costs, Replay, Violation, replay
from batchline.pipeline_model.replay.carry import list_left
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

NumberedRows = Sequence[tuple[int, Operation]]


def cost_summary(costs: Costs) -> CostSummary:
    """Return a replay's costs under the names of the summary, where each ends in `_cost`."""
    figures = {**vars(costs), "total": costs.total, "inherited_interface": costs.inherited}
    return CostSummary.model_validate(
        {name: figures[name.removesuffix("_cost")] for name in CostSummary.model_fields}
    )


def _rows_at(violation: Violation, rows: NumberedRows, slot_hours: float) -> list[int]:
    """Return the rows that run there and then, or failing that the station's in the next slot."""
    own = [
        (n, op) for n, op in rows if violation.check == "balance" or op.station == violation.station
    ]
    hour = violation.hour + 1e-6
    running = [n for n, op in own if op.start_hour <= hour < op.end_hour]
    return running or [
        n for n, op in own if op.start_hour < hour + slot_hours and hour - slot_hours < op.end_hour
    ]


def check_summary(case: Case, replayed: Replay, rows: NumberedRows = ()) -> CheckSummary:
    """Return a replay's verdict. Given a file's rows, each broken rule names those concerned."""
    stocks = open_stocks(case.problem, replayed)
    ordered = sum(stock.ordered for stock in stocks)
    return CheckSummary(
        **dict(cost_summary(replayed.costs)),
        ordered_volume=ordered,
        missed_share=stock_tables.missed_volume(stocks) / ordered if ordered else 0.0,
        volume_unit=case.settings.volume_unit,
        currency=case.settings.currency,
        valid=replayed.valid,
        violations=tuple(
            BrokenRule(**asdict(v), rows=tuple(_rows_at(v, rows, case.problem.slot_hours)))
            for v in replayed.violations
        ),
    )


def new_identity(case: Case) -> Identity:
    """Return the identity of a plan that is made now."""
    now = dt.datetime.now(dt.UTC)
    return Identity(
        plan_id=f"{now:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}",
        created_at=now.isoformat(timespec="seconds"),
        pipeline=case.name,
        plan_date=case.date,
        start_time=case.local_time(0).isoformat(),
    )


def _fixed_batches_left(
    problem: Problem, operations: Sequence[Operation]
) -> Iterator[FixedBatchLeft]:
    """Yield the rest of a row that is under way, and then the rows that are not yet started."""
    left = list_left(problem, operations)
    if left.under_way and left.under_way.volume:
        yield FixedBatchLeft(**asdict(left.under_way), started=True)
    for row in left.rows:
        yield FixedBatchLeft(**asdict(row), started=False)


def _service(stocks: Sequence[Stock]) -> tuple[list[Fulfilment], list[Cover]]:
    fulfilment = []
    covers = []
    for stock in stocks:
        station, product, ordered, delivered, short, cut, cover = stock_tables.fulfilment(stock)
        if ordered:
            volumes = {"ordered": ordered, "delivered": delivered, "short": short}
            fulfilment.append(
                Fulfilment(
                    station=station,
                    product=stock.problem.real_product(product),
                    **volumes,
                    share_cut=cut,
                    segregated=stock.segregated,
                )
            )
        if cover is not None:
            covers.append(Cover(station=station, product=product, lowest=round(cover, 3)))
    return fulfilment, covers


def _unexplained(stock: Stock) -> Shortfall:
    return Shortfall(
        stock.station,
        stock.problem.real_product(stock.product),
        segregated=stock.segregated,
        short=figure(stock.owed[0, -1]),
        late=figure(stock.owed[0, :-1].max(initial=0.0)),
        reason="unproven",
        explanation="The schedule delivers too little of it by then.",
        proven=False,
        proven_share=0.0,
    )


def _of_schedule(
    case: Case, operations: Sequence[Operation], replayed: Replay, rows: NumberedRows = ()
) -> dict[str, Any]:
    """Return the fields of a summary, for a schedule with no search behind it."""
    problem = case.problem
    stocks = open_stocks(problem, replayed)
    fulfilment, covers = _service(stocks)
    cost = replayed.costs.total
    return {
        **dict(new_identity(case)),
        **dict(check_summary(case, replayed, rows)),
        **dict(case.lineage),
        **asdict(count_handling(operations)),
        "status": "valid" if replayed.valid else "invalid",
        "warnings": case.warnings,
        "shortfalls": [_unexplained(stock) for stock in stocks if stock.owed.any()],
        "fulfilment": fulfilment,
        "days_of_cover": covers,
        "fixed_batches_left": list(_fixed_batches_left(problem, operations)),
        "lower_bound": problem.inherited_cost,
        "gap": gap_between(cost, problem.inherited_cost),
        "objective": cost,
        "scenarios": len(problem.scenarios),
        "expected_cost": cost,
        "versions": {name: version(name) for name in ("batchline", "pyomo", "highspy")},
    }


def as_checked(case: Case, operations: Sequence[Operation], rows: NumberedRows = ()) -> Plan:
    """Return anyone's schedule, valid or not, as a plan with no reasons for what it misses."""
    operations = in_order(operations)
    replayed = replay(replace(case.problem, scenarios=()), operations)
    return Plan(case, operations, Summary(**_of_schedule(case, operations, replayed, rows)))


def to_plan(case: Case, solution: Solution) -> Plan:
    """Return a solution as a plan."""
    outcome = solution.outcome
    limited = outcome.limited_bound
    because = held_because(solution, case.settings.max_missed)
    shortfalls = (
        replace(s, short=figure(s.short), late=figure(s.late)) for s in solution.shortfalls
    )
    searched = {
        "status": solution.status,
        "held": because is not None,
        "held_because": because,
        "warnings": (*case.warnings, *outcome.warnings),
        "cautions": tuple(cautions(case, solution.replay)),
        "shortfalls": tuple(shortfalls),
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "batch_limit": limited and limited.assumption,
        "batch_limit_bound": limited and limited.value,
        "look_ahead_cost": solution.searched_cost if case.ahead else None,
        "objective": outcome.objective,
        "objective_parts": solution.objective_parts,
        "expected_cost": solution.expected_cost,
        "stopped": outcome.stopped,
        "solve_seconds": round(solution.solve_seconds, 3),
        "kept_earlier_plan": outcome.kept,
        "frozen_hours": outcome.frozen_hours,
        "options": solution.options,
        "stated_options": stated_options(solution.options),
        "fingerprint": fingerprint(case, solution.options),
    }
    fields = _of_schedule(case, solution.operations, solution.replay) | searched
    return Plan(case, solution.operations, Summary.model_validate(fields))
