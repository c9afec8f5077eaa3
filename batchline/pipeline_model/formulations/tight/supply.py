"""What the sources have (rule 10), what pumping it costs, and what leaving it there costs."""

from __future__ import annotations

from collections import Counter
from itertools import product
from math import inf

from batchline.pipeline_model.formulations.tight.energy import price_with_energy
from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.indexed.shortage import penalty_levels
from batchline.pipeline_model.solver.milp import Term, total


def add_supply(f: Frame) -> None:
    """Add equation 16, at every cut after which more arrives."""
    injected = grouped(lambda k, i, p, t: (k, p, t), f.injected)
    for (k, p), supply in f.line.supply.items():
        so_far: list[Term] = []
        for t in f.periods:
            so_far += injected[k, p, t]
            stock = float(supply[f.cuts[t + 1]])
            later = supply[f.cuts[t + 2]] if t + 1 < f.end else inf
            if later > stock:
                f.require("inventory", total(so_far) <= stock, k=k, p=p, t=t)


def _price(f: Frame, k: int, p: str) -> float:
    return f.line.pumping_cost(k, p) - price_with_energy(f.line, k)


def add_pumping_cost(f: Frame) -> None:
    """Add equation 32. A period's volume is shared freely among its slots of each tariff."""
    line = f.line
    injected = grouped(lambda k, i, p, t: (k, t, p), f.injected)
    for k, t in product(line.sources, f.periods):
        volumes = {p: total(injected[k, t, p]) for p in line.products if injected[k, t, p]}
        slots = _slots_by_tariff(f, k, t)
        if len(slots) == 1:
            f.costs += [max(slots) * _price(f, k, p) * v for p, v in volumes.items()]
        elif volumes:
            _add_tariffs(f, k, t, volumes, slots)


def _slots_by_tariff(f: Frame, k: int, t: int) -> dict[float, int]:
    """Return how many of a period's slots the source may pump in, at each factor."""
    slots = set(range(f.cuts[t], f.cuts[t + 1])) - f.line.stopped(k, "inject")
    return Counter(sorted(f.line.tariff[k][list(slots)].tolist()))


def _add_tariffs(
    f: Frame, k: int, t: int, volumes: dict[str, Term], slots: dict[float, int]
) -> None:
    parts = {key: f.variable("at_tariff", (k, t, *key)) for key in product(volumes, slots)}
    for p, volume in volumes.items():
        f.require(
            "pumped_at_some_tariff",
            total(parts[p, factor] for factor in slots) == volume,
            k=k,
            p=p,
            t=t,
        )
    for factor, count in slots.items():
        pumped = total(parts[p, factor] for p in volumes)
        f.require("slots_of_a_tariff", pumped <= count * f.line.most_slot[k], k=k, t=t)
    f.costs += [factor * _price(f, k, p) * part for (p, factor), part in parts.items()]


def add_overflow(f: Frame) -> None:
    """As with orders, all that a period pumps counts from its first slot."""
    injected = grouped(lambda k, i, p, t: (k, p, t), f.injected)
    for (k, p), penalties in f.line.overflows.items():
        so_far: list[Term] = []
        for t in f.periods:
            so_far += injected[k, p, t]
            for level, price in penalty_levels(penalties, f.cuts[t], f.cuts[t + 1]):
                over = f.variable("overflow", (k, p, t, level))
                f.require("overflow_is_the_rest", over >= level - total(so_far), k=k, p=p, t=t)
                f.costs.append(price * over)
