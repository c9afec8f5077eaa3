"""Checks across rows and tables. Each runs on whatever could be read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from batchline.data_contracts.checks import farms, network, rates, rows, tariffs
from batchline.data_contracts.checks.unused_columns import check_unused_columns
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.reading.columns import Context


def check_tables(tables: Mapping[str, Parsed], context: Context) -> None:
    """Add what is wrong to the tables' findings."""
    settings = context.settings
    line_volume = context.line_volume
    repeats = settings.repeat_fixed_batches
    own = network.own_lines(tables)
    checks: list[tuple[Callable[..., None], str]] = [
        (farms.match_farms, "stations"),
        (partial(farms.check_farms, tables=tables), "stations"),
        (farms.check_farm_costs, "stations tanks pumping_costs"),
        (partial(network.check_stations, own=own), "stations"),
        (network.check_trees, "linefill stations branches"),
        (network.check_branches, "stations branches"),
        (partial(network.check_roles, tables=tables), "stations"),
        (network.check_named_lines, "outages branches stations"),
        (network.check_named_lines, "power branches stations"),
        (partial(rates.check_power, settings=settings), "power stations"),
        (partial(rates.check_stations, slot_hours=settings.slot_hours, own=own), "stations"),
        (partial(rates.check_branches, own=own), "stations branches"),
        (rows.check_products, "products"),
        (rows.check_interfaces, "interfaces products"),
        (rows.check_pumping_costs, "inventory pumping_costs"),
        (rows.check_tanks, "tanks"),
        (tariffs.check_tariffs, "tariffs"),
        (partial(rows.check_fixed_batches, repeats=repeats), "fixed_batches products"),
    ]
    if repeats:
        checks.append((rows.check_cycle, "fixed_batches interfaces"))
    checks += [(partial(check_unused_columns, context=context), name) for name in tables]
    if line_volume:
        checks += [(partial(rows.check_magnitudes, line_volume=line_volume), t) for t in tables]
        checks.append((partial(network.check_linefill, settings=settings), "linefill stations"))
    for check, needs in checks:
        if all(name in tables for name in needs.split()):
            check(*(tables[name] for name in needs.split()))
