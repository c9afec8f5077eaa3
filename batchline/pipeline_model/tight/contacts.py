"""Interfaces, as a path through the batches that enter each segment (equations 2 and 33)."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from math import inf

from batchline.pipeline_model.milp import Term, is_constant, total
from batchline.pipeline_model.tight.frame import Frame

Label = tuple[str, int]  # the product last entered, and its place where that matters, else -1


def add_contacts(f: Frame) -> None:
    openings = [i for i, place in enumerate(f.places) if place.opening]
    inherited = set(pairwise(openings))
    paid: dict[tuple[Label, int, str], Term] = {}
    f.costs.append(f.line.problem.inherited_cost)
    for k in f.line.segments:
        first = max(f.opening[k])
        carried: dict[Label, Term] = {(f.places[first].products[0], first): 1}
        for i in range(first + 1, len(f.places)):
            if f.enters[k, i]:
                carried = _step(f, k, i, carried, inherited, paid)


def _step(
    f: Frame,
    k: int,
    i: int,
    carried: dict[Label, Term],
    inherited: set[tuple[int, int]],
    paid: dict[tuple[Label, int, str], Term],
) -> dict[Label, Term]:
    """Either place i follows the last batch into segment k, or the path skips it."""
    problem, entry, exact = f.line.problem, f.enters[k, i], f.layout.exact_contacts
    certain = any(is_constant(enters) for enters in entry.values())
    following: dict[str, list[Term]] = {p: [] for p in entry}
    onward: dict[Label, list[Term]] = defaultdict(list)
    payable: dict[tuple[Label, int, str], list[Term]] = defaultdict(list)
    for (leading, j), share in carried.items():
        arcs = []
        for p in entry:
            interface, is_old = problem.interface(leading, p), (j, i) in inherited
            if interface.forbidden and not is_old:
                continue
            arcs.append(arc := f.variable("follows", (k, i, leading, j, p), 1))
            following[p].append(arc)
            if interface.cost and not is_old:
                payable[(leading, j if exact else -1), i, p].append(arc)
            if leading == p and problem.product[p].max_batch < inf and (k, i, p) in f.starts:
                f.require("not_started_behind_itself", arc + f.starts[k, i, p] <= 1)
        if certain:
            f.require("path_goes_on", total(arcs) == share)
            continue
        skipped = f.variable("skipped", (k, i, leading, j), 1)
        f.require("path_goes_on", total(arcs) + skipped == share)
        keep = exact or any(a == j and b > i for a, b in inherited)
        onward[leading, j if keep else -1].append(skipped)
    for key, arcs in payable.items():
        if key not in paid:
            paid[key] = f.variable("touches", (*key[0], *key[1:]), 1)
            f.costs.append(problem.interface(key[0][0], key[2]).cost * paid[key])
        f.require("pair_is_paid_once", paid[key] >= total(arcs))
    for p, enters in entry.items():
        f.require("batch_follows_one", total(following[p]) == enters)
        onward[p, i if exact or f.places[i].opening else -1].append(enters)
    return {label: total(shares) for label, shares in onward.items()}
