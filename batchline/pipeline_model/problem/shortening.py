"""The first slots of a problem, with only what falls within them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from batchline.pipeline_model.problem.problem import Problem
from batchline.pipeline_model.problem.rows import Order, Supply


def _orders(orders: Iterable[Order], slots: int) -> Iterator[Order]:
    for order in orders:
        if order.due <= slots:
            yield order
        elif order.start is not None and order.start < slots:
            share = (slots - order.start) / (order.due - order.start)
            yield replace(order, volume=order.volume * share, due=slots)


def _supply(row: Supply, slots: int) -> Supply:
    """Return a supply cut short.

    What comes too late stays listed, since rule 6 asks what a source's table lists.
    """
    if (row.until or row.available) <= slots:
        return row
    if row.until is None or row.available >= slots:
        return replace(row, available=slots + 1, until=None)
    share = (slots - row.available) / (row.until - row.available)
    return replace(row, volume=row.volume * share, until=slots)


def cut_short(problem: Problem, slots: int) -> Problem:
    """Return the problem's first slots.

    Any schedule that is valid for those is valid for the whole.
    """
    late = [order for order in problem.demand if order.due > slots]
    cut_off = [(order.station, order.product, order.volume) for order in late]
    cut_off += [(part.station, part.product, -part.volume) for part in _orders(late, slots)]
    return replace(
        problem,
        slots=slots,
        look_ahead_slots=max(slots - problem.horizon_slots, 0),
        demand=tuple(_orders(problem.demand, slots)),
        later_orders=problem.later_orders_with(cut_off),
        scenarios=tuple(tuple(_orders(orders, slots)) for orders in problem.scenarios),
        inventory=tuple(_supply(row, slots) for row in problem.inventory),
        outages=tuple(
            replace(o, end=min(o.end, slots)) for o in problem.outages if o.start < slots
        ),
        tariffs=tuple(replace(t, factors=t.factors[:slots]) for t in problem.tariffs),
    )
