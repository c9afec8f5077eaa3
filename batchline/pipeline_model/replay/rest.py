"""The problem that remains once the first slots of a schedule have been carried out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from batchline.pipeline_model.problem import LaterOrder, Lifting, Order, Problem, Supply, Tank
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.result import Replay, Totals


def _split(
    volume: float, start: int | None, end: int, slots: int
) -> Iterator[tuple[float, int | None, int]]:
    """Yield a row's volume, steady start and end, counted from a later boundary."""
    if start is None or end <= slots:
        yield volume, None, max(end - slots, 0)
        return
    past = volume * max(slots - start, 0) / (end - start)
    if past:
        yield past, None, 0
    yield volume - past, max(start - slots, 0), end - slots


def _credit(problem: Problem, delivered: Totals) -> defaultdict[tuple[str, str], float]:
    """Return what has been delivered where there is no tank."""
    has_tank = {(tank.station, tank.product) for tank in problem.tanks}
    return defaultdict(float, {k: float(v[-1]) for k, v in delivered.items() if k not in has_tank})


def _orders_left(
    problem: Problem, orders: Sequence[Order], slots: int, delivered: Totals
) -> tuple[Order, ...]:
    """A depot without a tank has its deliveries set against its earliest orders."""
    credit = _credit(problem, delivered)
    left = []
    for order in sorted(orders, key=lambda order: order.due):
        for volume, start, due in _split(order.volume, order.start, order.due, slots):
            served = min(volume, credit[order.station, order.product])
            credit[order.station, order.product] -= served
            if start is not None and served:
                start += int((due - start) * served / volume)
            if volume > served:
                left.append(replace(order, volume=volume - served, start=start, due=due))
    return tuple(left)


def _later_orders_left(problem: Problem, delivered: Totals) -> tuple[LaterOrder, ...]:
    """What a depot has had beyond all its orders within the horizon serves the later ones."""
    credit = _credit(problem, delivered)
    for order in problem.demand:
        credit[order.station, order.product] -= order.volume
    return problem.later_orders_with((*key, -max(left, 0.0)) for key, left in credit.items())


def _supply_left(problem: Problem, slots: int, injected: Totals) -> tuple[Supply, ...]:
    used = {key: -float(total[-1]) for key, total in injected.items() if problem.lists(*key)}
    at_hand = defaultdict(float, used)
    coming = []
    for row in problem.inventory:
        for volume, start, end in _split(row.volume, *row.span, slots):
            if end == 0:
                at_hand[row.station, row.product] += volume
            else:
                times = (end, None) if start is None else (start, end)
                coming.append(Supply(row.station, row.product, volume, *times))
    return (*(Supply(*key, max(volume, 0.0)) for key, volume in at_hand.items()), *coming)


def _liftings_left(problem: Problem, slots: int, injected: Totals) -> Iterator[Lifting]:
    """What a source has injected counts towards the liftings that were due first."""
    credit = defaultdict(float, {key: float(total[-1]) for key, total in injected.items()})
    for row in sorted(problem.liftings, key=lambda row: row.due):
        lifted = min(row.volume, credit[row.station, row.product])
        credit[row.station, row.product] -= lifted
        if row.volume > lifted:
            yield replace(row, volume=row.volume - lifted, due=max(row.due - slots, 0))


def _tank_after(tank: Tank, replayed: Replay) -> Tank:
    key = tank.station, tank.product
    gained = replayed.delivered.get(key, [0.0])[-1] - replayed.drawn.get(key, [0.0])[-1]
    return replace(tank, stock=tank.stock + float(gained))


def rest_of(problem: Problem, operations: Sequence[Operation], slots: int) -> Problem:
    """Return what is left of a problem.

    Any valid schedule for it goes on from the operations as one valid schedule.

    Tanks keep what they have received and not sent on. Orders that fell due are overdue against it.
    """
    carried = Carried(problem, operations, slots * problem.slot_hours)
    delivered = carried.replayed.delivered
    rest = replace(
        problem,
        slots=problem.slots - slots,
        linefill=carried.linefill,
        inventory=_supply_left(problem, slots, carried.replayed.injected),
        demand=_orders_left(problem, problem.demand, slots, delivered),
        scenarios=tuple(_orders_left(problem, s, slots, delivered) for s in problem.scenarios),
        later_orders=_later_orders_left(problem, delivered),
        liftings=tuple(_liftings_left(problem, slots, carried.replayed.injected)),
        tanks=tuple(_tank_after(tank, carried.replayed) for tank in problem.tanks),
        outages=tuple(
            replace(outage, start=max(outage.start - slots, 0), end=outage.end - slots)
            for outage in problem.outages
            if outage.end > slots
        ),
        fixed_batches=carried.list_left.rows,
        tariffs=tuple(
            replace(tariff, factors=tariff.factors[slots:]) for tariff in problem.tariffs
        ),
    )
    return replace(rest, history=carried.history(rest, same_list=True))
