"""Tries every schedule of a tiny line. It knows no rule: the replay judges each one."""

from itertools import product

from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay


def _slots(problem, replayed, slot):
    """Every way to pump one unit from some of the sources, each to one depot."""
    stations, network, fill = problem.stations, problem.network, replayed.slot_linefills[slot]

    def batch_at(position, line=None):
        own = (s for s in fill if s.line == line)
        return next(s.batch for s in own if s.start_position < position < s.end_position)

    def taking(k, action, into=None):
        batch = batch_at(stations[k].position - 0.5, stations[k].line)
        name = replayed.products[batch]
        return Operation(slot, slot + 1, stations[k].name, action, batch, name, 1.0, into)

    def ways_out(k):
        for depot in network.beyond(network.outlets(k)[0]):
            turns = [s for s in network.path_to(depot) if s.is_diversion]
            if stations[depot].delivers:
                diversions = (taking(s.upstream, "divert", s.line) for s in turns)
                yield *diversions, taking(depot, "deliver")

    def choices(k):
        station = stations[k]
        batches = [*replayed.products.items(), *((f"N{slot}{k}", p) for p in problem.product)]
        near = {batch_at(station.position + 0.5, station.line), f"N{slot}{k}"}
        near.update(p.batch for p in replayed.passages if p.station == station.name)
        near.update([batch_at(station.position - 0.5, station.line)] if station.position else [])
        yield ()
        for (batch, name), way in product(batches, ways_out(k)):
            if batch in near and (station.tanks_at or problem.lists(station.name, name)):
                yield Operation(slot, slot + 1, station.name, "inject", batch, name, 1.0), *way

    sources = [k for k, station in enumerate(stations) if station.injects]
    for chosen in product(*map(choices, sources)):
        yield [op for moves in chosen for op in moves]


def least_cost(problem, operations=(), slot=0, best=float("inf")):
    """Return the optimum, or `best` if that is lower."""
    replayed = replay(problem, operations)
    if not replayed.valid or replayed.costs.pumping + replayed.costs.interface >= best:
        return best
    best = min(best, replayed.costs.total)
    for more in _slots(problem, replayed, slot) if slot < problem.slots else ():
        best = least_cost(problem, [*operations, *more], slot + 1, best)
    return best
