"""Checks that a case is small enough to be planned. Any that can be read can still be replayed."""

from __future__ import annotations

from collections.abc import Iterator

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.findings import Finding
from batchline.pipeline_model.problem import Problem

FEWER_SLOTS = "Lengthen slot_hours, or shorten horizon_hours or look_ahead_hours."


def max_slots(problem: Problem) -> int:
    """Return the most slots that can be planned for a problem's stations and products."""
    stations = len(problem.stations)
    by_tanks = limits.PLANNED_TANK_SLOTS // (stations * len(problem.products))
    return min(limits.PLANNED_SLOTS, limits.PLANNED_STATION_SLOTS // stations, by_tanks)


def too_large_to_plan(problem: Problem) -> Iterator[Finding]:
    """Yield a finding for each limit of size that the problem is past."""
    stations = len(problem.stations)
    products = len(problem.products)
    real = len(problem.real_products)
    slots = problem.slots
    ordered = len({(order.station, order.product) for order in problem.demand})
    sizes = (
        ("stations", stations, limits.PLANNED_STATIONS, "Leave out those that only pump."),
        ("products", real, limits.PLANNED_PRODUCTS, "Join those that are moved as one."),
        ("segregated batches", products - real, limits.PLANNED_SEGREGATED, "Plan fewer at a time."),
        ("slots", slots, limits.PLANNED_SLOTS, FEWER_SLOTS),
        ("stations × slots", stations * slots, limits.PLANNED_STATION_SLOTS, FEWER_SLOTS),
        (
            "stations × products × slots",
            stations * products * slots,
            limits.PLANNED_TANK_SLOTS,
            FEWER_SLOTS,
        ),
        (
            "scenarios × ordered products × slots",
            len(problem.scenarios) * ordered * slots,
            limits.PLANNED_SCENARIO_SLOTS,
            "Hedge over fewer scenarios.",
        ),
    )
    for name, size, most, remedy in sizes:
        if size > most:
            what = f"The case has {size:,} {name}, and the limit for planning is {most:,}."
            yield Finding("pipeline.toml", None, None, None, what, remedy)
