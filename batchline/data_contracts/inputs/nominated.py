"""Puts a case's nominations into its problem, and takes them out again.

A nomination is a supply and a lifting at its origin, and an order at its destination. A segregated
batch is all that for a product of its own, which has the interfaces and the costs of the real one.

A daily case learns what has been lifted of each nomination only from the plan before it. So the day
takes its nominations out when it opens, brings them up to date, and puts them in again.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import TypeVar

from batchline.data_contracts.case import Case
from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.model import figure
from batchline.pipeline_model.problem import (
    Lifting,
    OpeningBatch,
    Order,
    Problem,
    Product,
    PumpingCost,
    SegregatedBatch,
    Supply,
)

Row = TypeVar("Row", Supply, Order, Lifting)
# Rule 17 holds a segregated batch to its whole volume, so rule 6 is left with next to nothing to
# ask of it: this many times the problem's tolerance.
MIN_BATCH_TOLERANCES = 100


def real_linefill(problem: Problem, linefill: Iterable[OpeningBatch]) -> tuple[OpeningBatch, ...]:
    """Return a line fill of a problem with each batch under its real product."""
    return tuple(replace(batch, product=problem.real_product(batch.product)) for batch in linefill)


def _in_line(problem: Problem, name: str) -> list[OpeningBatch]:
    return [batch for batch in problem.linefill if name_key(batch.name) == name_key(name)]


def _as_in_line(problem: Problem, rows: Sequence[Nomination]) -> list[Nomination]:
    """Return a segregated batch's rows. What the line holds of it counts as lifted."""
    parts = _in_line(problem, str(rows[0].segregated))
    unseen = sum(part.volume for part in parts) - sum(row.lifted - row.delivered for row in rows)
    to_lift = sum(row.to_lift for row in rows)
    share = min(unseen / to_lift, 1.0) if parts and to_lift and unseen > problem.tolerance else 0.0
    name = parts[0].name if parts else rows[0].segregated
    return [replace(row.after(share * row.to_lift, 0.0), segregated=name) for row in rows]


def _left_to_pump(problem: Problem, rows: Sequence[Nomination]) -> float:
    """Return what the origin can still add to a segregated batch. It is never split."""
    origin = str(rows[0].origin)
    if any(row.lifted for row in rows):
        outlet = problem.network.outlets(problem.station_index[origin])[0]
        if problem.opening_contents[outlet.number][-1][0].name != rows[0].segregated:
            return 0.0
    return problem.pumpable(origin, figure(sum(row.to_lift for row in rows)))


def _with_products(problem: Problem, batches: Sequence[SegregatedBatch]) -> Problem:
    """Return the problem with a product for each segregated batch."""
    own = {batch.name: batch.product for batch in batches}
    real = {name: name for name in problem.product} | own
    min_batch = MIN_BATCH_TOLERANCES * problem.tolerance
    products = (
        Product(name, min_batch, min_buffer=problem.product[product].buffer_size)
        for name, product in own.items()
    )
    interfaces = (
        replace(
            problem.interface(real[leading], real[trailing]), leading=leading, trailing=trailing
        )
        for leading, trailing in permutations(real, 2)
        if leading in own or trailing in own
    )
    costs = (
        PumpingCost(batch.origin, batch.name, problem.pumping_cost[batch.origin, batch.product])
        for batch in batches
    )
    return replace(
        problem,
        segregated=tuple(batches),
        products=(*problem.products, *products),
        interfaces=(*problem.interfaces, *interfaces),
        pumping_costs=(*problem.pumping_costs, *costs),
        linefill=tuple(
            replace(b, product=b.name) if b.name in own else b for b in problem.linefill
        ),
    )


def _boundary(problem: Problem, hours: float) -> int:
    return max(round(hours / problem.slot_hours), 0)


def _orders(problem: Problem, rows: Iterable[Nomination]) -> Iterator[Order]:
    """Yield the orders, at the costs that `demand` gives their depot and product, if it does."""
    costs = {(o.station, o.product): (o.backorder_cost, o.late_cost) for o in problem.demand}
    for row in (row for row in rows if row.to_meet > problem.tolerance):
        yield Order(
            row.station,
            row.account,
            figure(row.to_meet),
            _boundary(problem, row.end),
            *costs.get((row.station, row.account), (problem.backorder_cost, problem.late_cost)),
            tolerance=figure(row.volume - row.to_meet),
            is_nominated=True,
        )


def _no_surplus(problem: Problem, rows: Iterable[Nomination]) -> Iterator[tuple[str, str, float]]:
    """Yield what each row's depot may get beyond its order within the horizon, with no surplus."""
    for row in rows:
        most = row.volume + row.tolerance * row.nominated
        is_within = _boundary(problem, row.end) <= problem.slots
        yield row.station, row.account, figure(most - row.to_meet if is_within else most)


def _supplies(rows: Iterable[Nomination], problem: Problem, never: int) -> tuple[Supply, ...]:
    """Return the rows' supplies. Those that come too late stay listed, at the boundary `never`."""
    return tuple(
        Supply(
            str(row.origin),
            row.account,
            figure(row.to_lift),
            min(_boundary(problem, row.available), never),
            is_nominated=True,
        )
        for row in rows
    )


def _to_be_lifted(problem: Problem, rows: Sequence[Nomination]) -> Iterator[Nomination]:
    """Yield a segregated batch's rows as far as they can be lifted. They are ready together."""
    left = _left_to_pump(problem, rows)
    available = max(row.available for row in rows)
    for row in rows if left > problem.tolerance else ():
        part = left * row.to_lift / sum(other.to_lift for other in rows)
        yield replace(row, available=available, lifted=row.nominated - part)


def refuse_unpumpable(case: Case) -> None:
    """Raise for each segregated batch that its source cannot pump, unless it has been begun.

    A daily case knows which those are only once it is opened.
    """
    begun = {name_key(row.segregated) for row in case.nominations if row.segregated and row.lifted}
    unpumpable = case.provenance.unpumpable.items()
    if findings := [finding for name, finding in unpumpable if name_key(name) not in begun]:
        raise InputError(findings)


def with_nominations(case: Case) -> Case:
    """Return the case with its nominations in its problem."""
    bare = case.problem
    by_name: dict[str | None, list[Nomination]] = defaultdict(list)
    for row in (row for row in case.nominations if row.origin):
        by_name[row.segregated].append(row)
    if not by_name:
        return case
    fungible = by_name.pop(None, [])
    groups = [_as_in_line(bare, rows) for _, rows in sorted(by_name.items())]
    everything = (*(row for row in case.nominations if not row.origin), *fungible)
    everything += tuple(row for rows in groups for row in rows)
    # A batch that has gone through the line is kept only for its shipper's statement.
    groups = [
        rows
        for rows in groups
        if _in_line(bare, str(rows[0].segregated)) or not any(row.lifted for row in rows)
    ]
    batches = [
        SegregatedBatch(
            str(rows[0].segregated),
            rows[0].product,
            str(rows[0].origin),
            tuple(sorted({row.station for row in rows})),
        )
        for rows in groups
    ]
    lifts = [row for row in fungible if row.to_lift > bare.tolerance]
    for rows in groups:
        lifts += _to_be_lifted(bare, rows) if bare.linefill else rows
    delivered = [*fungible, *(row for rows in groups for row in rows)]
    return _with_rows(case, _with_products(bare, batches), lifts, delivered).replace(
        nominations=everything
    )


def _with_rows(
    case: Case, problem: Problem, lifts: Sequence[Nomination], delivered: Sequence[Nomination]
) -> Case:
    """Return the case with a problem, to which some rows add supplies and others orders."""
    orders = tuple(_orders(problem, delivered))
    within = tuple(order for order in orders if order.due <= problem.slots)
    liftings = (
        Lifting(str(row.origin), row.account, figure(row.to_lift), _boundary(problem, by), True)
        for row in lifts
        if (by := row.lift_by) is not None
    )
    if ahead := case.ahead:
        later = tuple(order for order in orders if problem.slots < order.due <= ahead.slots)
        supplies = _supplies(lifts, problem, ahead.slots + 1)
        ahead = replace(ahead, demand=ahead.demand + later, inventory=ahead.inventory + supplies)
    problem = replace(
        problem,
        inventory=problem.inventory + _supplies(lifts, problem, problem.slots + 1),
        liftings=(*problem.liftings, *liftings),
        demand=problem.demand + within,
        scenarios=tuple(scenario + within for scenario in problem.scenarios),
        later_orders=problem.later_orders_with(_no_surplus(problem, delivered)),
    )
    return case.replace(problem=problem, ahead=ahead)


def _plain(rows: Iterable[Row]) -> tuple[Row, ...]:
    return tuple(row for row in rows if not row.is_nominated)


def without_nominations(case: Case) -> Case:
    """Return the case with the problem that it had before `with_nominations`."""
    problem = case.problem
    own = problem.segregated_batch
    allowed = _no_surplus(problem, (row for row in case.nominations if row.origin))
    later = problem.later_orders_with((station, name, -volume) for station, name, volume in allowed)
    if ahead := case.ahead:
        ahead = replace(ahead, demand=_plain(ahead.demand), inventory=_plain(ahead.inventory))
    problem = replace(
        problem,
        segregated=(),
        products=problem.real_products,
        interfaces=tuple(i for i in problem.interfaces if not own.keys() & {i.leading, i.trailing}),
        pumping_costs=tuple(row for row in problem.pumping_costs if row.product not in own),
        linefill=real_linefill(problem, problem.linefill),
        inventory=_plain(problem.inventory),
        liftings=_plain(problem.liftings),
        demand=_plain(problem.demand),
        scenarios=tuple(map(_plain, problem.scenarios)),
        later_orders=tuple(order for order in later if order.volume > problem.tolerance / 1000),
    )
    return case.replace(problem=problem, ahead=ahead)
