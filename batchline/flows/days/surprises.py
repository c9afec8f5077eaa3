"""Notices a day whose tables differ wildly from the day before's, as after a partial load."""

from __future__ import annotations

from collections.abc import Iterator

from batchline.data_contracts.case import Case
from batchline.flows.days.handover import other_stations
from batchline.flows.report.words import amount

WILD = 2.0  # times as much, or as little
REMEDY = "Check that the table is whole, and in its usual unit."


def _totals(case: Case) -> dict[str, float]:
    """Return the day's totals. Nominations fall due in waves, so all that are listed count."""
    problem = case.problem
    orders = sum(order.volume for order in problem.demand)
    supply = sum(row.volume for row in problem.inventory if row.available < problem.slots)
    if any(row.origin for row in case.nominations):
        orders = sum(row.volume for row in case.nominations if row.depot)
        supply = sum(row.volume for row in case.nominations if not row.depot)
    return {"orders": orders, "supply": supply, "stocks": sum(tank.stock for tank in problem.tanks)}


def _without_orders(case: Case, before: Case) -> list[str]:
    """Return the depots that were going to need product from the line, and now order nothing."""
    hours = (case.start - before.start).total_seconds() / 3600
    slot_hours = before.problem.slot_hours
    expected = {o.station for o in before.problem.demand if o.due * slot_hours > hours}
    with_tanks = {tank.station for tank in case.problem.tanks}
    return sorted((expected & with_tanks) - {order.station for order in case.problem.demand})


def surprises(case: Case, before: Case) -> Iterator[str]:
    """Yield a warning for a new unit or line, and for each total that has doubled or halved."""
    for name in ("currency", "volume_unit"):
        old = getattr(before.settings, name)
        new = getattr(case.settings, name)
        if old != new:
            yield (
                f"The {name} is {new or 'not set'}, and was {old or 'not set'} on {before.date}. "
                f"Nothing is converted, so add up only days that have the same {name}."
            )
    if others := other_stations(before.problem, case.problem):
        yield (
            f"The stations differ from those of {before.date}, so nothing is carried from that "
            f"day: {', '.join(others[:10])}. If this is another pipeline, give it its own name."
        )
    earlier = _totals(before)
    unit = case.settings.volume_unit
    for name, total in _totals(case).items():
        if max(total, earlier[name]) > WILD * min(total, earlier[name]):
            yield (
                f"The day's {name} total {amount(total)} {unit}, against {amount(earlier[name])} "
                f"on {before.date}. {REMEDY}"
            )
    if depots := _without_orders(case, before):
        yield f"No orders are left at {', '.join(depots)}, unlike on {before.date}. {REMEDY}"
