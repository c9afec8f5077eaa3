"""Tries every schedule of a tiny line. It knows no rule: the replay judges each one."""

from itertools import product

from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay


def _slots(problem, replayed, slot):
    """Every way to pump one unit from some of the sources, each to one depot."""
    stations, fill = problem.stations, replayed.slot_linefills[slot]

    def batch_at(position):
        return next(s.batch for s in fill if s.start_position < position < s.end_position)

    def choices(k):
        station = stations[k]
        batches = [*replayed.products.items(), *((f"N{slot}{k}", p) for p in problem.product)]
        near = {batch_at(station.position + 0.5), f"N{slot}{k}"}
        near.update(p.batch for p in replayed.passages if p.station == station.name)
        near.update([batch_at(station.position - 0.5)] if k else [])
        yield ()
        for (batch, name), depot in product(batches, stations[k + 1 :]):
            if batch in near and depot.delivers and problem.lists(station.name, name):
                taken = batch_at(depot.position - 0.5)
                yield (
                    Operation(slot, slot + 1, station.name, "inject", batch, name, 1.0),
                    Operation(
                        slot, slot + 1, depot.name, "deliver", taken, replayed.products[taken], 1.0
                    ),
                )

    sources = [k for k, station in enumerate(stations) if station.injects]
    for chosen in product(*map(choices, sources)):
        yield [op for pair in chosen for op in pair]


def least_cost(problem, operations=(), slot=0, best=float("inf")):
    replayed = replay(problem, operations)
    if not replayed.valid or replayed.costs.pumping + replayed.costs.interface >= best:
        return best
    best = min(best, replayed.costs.total)
    for more in _slots(problem, replayed, slot) if slot < problem.slots else ():
        best = least_cost(problem, [*operations, *more], slot + 1, best)
    return best
