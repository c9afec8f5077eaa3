"""Warnings for numbers that are out of all proportion to the line, as when a unit is wrong.

The bounds are far outside what real lines have, so that a warning is worth reading.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import inf

from batchline.data_contracts.definitions.units import CUBIC_METRES, known_volume_unit
from batchline.data_contracts.reading.cells import Parsed
from batchline.pipeline_model.problem import Problem

ORDERS = (1 / 1000, 3.0)  # as a multiple of what the line could deliver
TRANSIT_HOURS = (0.1, 5000.0)  # to displace the line at its top rate
RATES = (1 / 200, inf)  # the highest in a column of limits, as a multiple of the top rate
CURVE_FLOWS = (1 / 20, 20.0)  # the highest flow of the power curves, as a multiple of the same
PUMP_BAR = (0.1, 5000.0)  # the pressure that the highest power would give at the highest flow
BAR_PER_KW_AT_1_M3_AN_HOUR = 36.0
TANKS = (1 / 2000, 1000.0)  # the largest stock or tank, as a multiple of the line's volume
FACTORS = (0.0, 20.0)  # the middle one of the tariffs' factors

# A table, its column, a figure, the bounds of that, and what it is in words.
Ratio = tuple[str, str, float, tuple[float, float], str]


def _ratios(tables: Mapping[str, Parsed], problem: Problem, unit: str) -> Iterator[Ratio]:
    def highest(table: str, column: str) -> float:
        return float(tables[table].frame[column].max()) if table in tables else 0.0

    top = problem.top_rate
    of_top = "The highest value is {} times the highest max_rate"
    transit = "At the highest rate, it takes {} hours to displace the line"
    yield "stations", "max_rate", problem.line_volume / top, TRANSIT_HOURS, transit
    pumped = problem.hours * sum(min(s.max_rate, top) for s in problem.stations if s.injects)
    at_hand = pumped + sum(tank.stock for tank in problem.tanks)
    ordered = sum(order.volume for order in problem.demand) / at_hand
    orders = "The orders are {} times what the sources and the tanks could give in the plan"
    table = "nominations" if "nominations" in tables else "demand"
    yield table, "volume", ordered, ORDERS, orders
    for column in ("max_flow", "max_delivery_rate"):
        yield "stations", column, highest("stations", column) / top, RATES, of_top
    of_line = "The highest value is {} times the line's volume"
    yield "tanks", "stock", highest("tanks", "stock") / problem.line_volume, (0, TANKS[1]), of_line
    room = highest("tanks", "max_volume") / problem.line_volume
    yield "tanks", "max_volume", room, (TANKS[0], inf), of_line
    if flow := highest("power", "flow"):
        yield "power", "flow", flow / top, CURVE_FLOWS, of_top
        if known := known_volume_unit(unit):
            per_flow = highest("power", "kilowatts") / (flow * CUBIC_METRES[known])
            pressure = "The highest power would raise the pressure by {} bar"
            yield "power", "kilowatts", per_flow * BAR_PER_KW_AT_1_M3_AN_HOUR, PUMP_BAR, pressure
    if "tariffs" in tables:
        usual = float(tables["tariffs"].frame["factor"].median())
        yield "tariffs", "factor", usual, FACTORS, "Costs are usually multiplied by {}"


def out_of_proportion(tables: Mapping[str, Parsed], problem: Problem, unit: str) -> Iterator[str]:
    """Yield a warning for each column whose numbers are hard to believe."""
    if not 0 < problem.top_rate < inf:
        return
    for table, column, figure, (low, high), words in _ratios(tables, problem, unit):
        if 0 < figure < low or figure > high:
            raw = tables[table].raw
            yield (
                f"{raw.file}, column {raw.headers.get(column, column)}: "
                f"{words.format(f'{figure:,.3g}')}. Check the column's unit."
            )
