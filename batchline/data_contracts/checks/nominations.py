"""Checks that the line can carry each nomination. They need a line that is itself without fault."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.findings import Finding, Findings
from batchline.data_contracts.reading.cells import Parsed
from batchline.pipeline_model.problem import Problem

Fault = tuple[str, str, str]  # the column, the problem and the remedy


def _downstream(problem: Problem, source: str) -> set[str]:
    outlet = problem.network.outlets(problem.station_index[source])[0]
    stations = (problem.stations[number] for number in problem.network.beyond(outlet))
    return {station.name for station in stations if station.delivers}


def _within_reach(problem: Problem, origin: str) -> set[str]:
    """Return the depots and farms to which product can flow from a source, also through farms."""
    reached: set[str] = set()
    sources = [origin]
    for source in sources:  # the list grows as farms are reached
        reached.update(map(problem.tanks_of, _downstream(problem, source)))
        fed = (s.name for s in problem.stations if s.injects and s.tanks_at in reached)
        sources += (name for name in fed if name not in sources)
    return reached


def _route_faults(
    problem: Problem, origin: str, destination: str, product: str, *, is_segregated: bool
) -> Iterator[Fault]:
    source = problem.stations[problem.station_index[origin]]
    if not source.injects:
        yield "origin", "This station is not a source.", "Name another, or let it inject."
    elif source.tanks_at:
        remedy = "Name the source that feeds the farm, or count the volume in the farm's stock."
        yield "origin", "This source pumps from a farm's tanks.", remedy
    elif (origin, product) not in problem.pumping_cost:
        remedy = "Add it to `pumping_costs`."
        yield "product", f"There is no pumping cost for {product} at {origin}.", remedy
    elif (farm := problem.tanks_of(destination)) != destination:
        yield "destination", "This station has `tanks_at`.", f"Name its farm, {farm}."
    elif destination not in _within_reach(problem, origin):
        remedy = "Name a depot downstream of the origin, or correct the origin."
        yield "destination", f"Product from {origin} cannot be delivered here.", remedy
    elif is_segregated and destination not in _downstream(problem, origin) - set(problem.farm_of):
        words = "A segregated batch would have to go into a farm's tanks, and be mixed there."
        yield "destination", words, "Name a depot on the origin's line, or leave it fungible."


def _name_faults(problem: Problem, name: str, product: str) -> Iterator[Fault]:
    if name_key(name) in map(name_key, problem.product):
        yield "segregated", "This is the name of a product.", "Give the batch a name of its own."
    for batch in problem.linefill:
        if name_key(batch.name) == name_key(name) and batch.product != product:
            words = f"The line fill has a batch of this name, and that is {batch.product}."
            yield "segregated", words, "Correct the product, or rename one of the two."


def check_nominations(nominations: Parsed, problem: Problem) -> None:
    """Report each row whose route or name will not do. The problem is without the nominations."""
    columns = ["origin", "destination", "product", "segregated"]
    known: dict[tuple[str, ...], list[Fault]] = {}
    for row, *cells in nominations.frame[columns].fillna("").itertuples():
        origin, destination, product, name = key = tuple(cells)
        if key not in known:
            known[key] = [
                *_route_faults(problem, origin, destination, product, is_segregated=bool(name)),
                *(_name_faults(problem, name, product) if name else ()),
            ]
        for fault in known[key]:
            nominations.report(row, *fault)


def _why_not_pumpable(problem: Problem, origin: str, product: str, volume: float) -> str | None:
    sizes = problem.product[product]
    least, most = problem.slot_volumes(origin)
    if volume < sizes.min_batch:
        return f"the min_batch of {product} is {sizes.min_batch:,.10g}"
    if volume > sizes.max_batch:
        return f"the max_batch of {product} is {sizes.max_batch:,.10g}"
    if (below := problem.pumpable(origin, volume)) >= volume - problem.tolerance:
        return None
    nearest = " or ".join(f"{v:,.10g}" for v in (below, ceil(volume / least) * least) if v)
    return (
        f"{origin} pumps whole slots of {least:,.10g} to {most:,.10g}, so the nearest that it can "
        f"pump is {nearest}"
    )


def unpumpable_batches(nominations: Parsed, problem: Problem) -> dict[str, Finding]:
    """Return a finding for each segregated batch that its source could not pump as one batch.

    That is no fault in a batch which has been begun, so the caller decides when to raise them.
    """
    found = {}
    for name, rows in nominations.frame.groupby("segregated"):
        volume = float(rows["volume"].sum())
        origin, product = rows[["origin", "product"]].iloc[0]
        if volume and (why := _why_not_pumpable(problem, origin, product, volume)):
            own = Parsed(nominations.raw, rows, Findings(), set())
            words = f"The segregated batch {name} has {volume:,.10g} in all, but {why}."
            own.report(rows.index[0], "volume", words, "Change its volume, or that limit.")
            found[str(name)] = own.findings.problems[0]
    return found
