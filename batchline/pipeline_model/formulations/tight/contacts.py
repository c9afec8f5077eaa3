"""Interfaces, as a path through the batches that enter each segment (equations 2 and 33)."""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame
from batchline.pipeline_model.formulations.tight.walks import Pair, connect, net_arrivals
from batchline.pipeline_model.solver.milp import Term, is_constant, total

Label = tuple[str, int]  # the product last entered, and its place where that matters, else -1
Shares = dict[Label, Term]


def add_contacts(f: Frame, line: str | None) -> dict[Pair, Term]:
    """Add one line's contacts, and return the new interfaces of each pair of products."""
    paths = _Paths(f, line)
    for k in (segment.number for segment in f.network.along(line)):
        first = max(f.opening[k])
        carried: Shares = {(f.places[first].products[0], first): 1}
        for i in range(first + 1, len(f.places)):
            if f.enters[k, i]:
                carried = (paths.cross_pool if f.is_pool(i) else paths.cross)(k, i, carried)
    made: dict[Pair, Term] = defaultdict(int)
    for ((leading, _), _, trailing), touches in paths.paid.items():
        made[leading, trailing] += touches
    return made


class _Paths:
    def __init__(self, f: Frame, line: str | None) -> None:
        self.f = f
        self.problem = f.line.problem
        self.exact = f.layout.exact_contacts
        self.line = line or ""
        self.inherited = {(ahead, behind) for name, ahead, behind in f.inherited if name == line}
        self.paid: dict[tuple[Label, int, str], Term] = {}

    def _pay(self, leading: Label, i: int, trailing: str, touches: Term) -> None:
        key = leading, i, trailing
        if self.problem.interface(leading[0], trailing).cost:
            if key not in self.paid:
                self.paid[key] = self.f.variable("touches", (self.line, *leading, i, trailing))
            self.f.require("pair_is_paid_once", self.paid[key] >= touches, i=i)

    def _skip(self, k: int, i: int, label: Label, onward: dict[Label, list[Term]]) -> Term:
        skipped = self.f.variable("skipped", (k, i, *label), 1)
        keep = self.exact or any(a == label[1] and b > i for a, b in self.inherited)
        onward[label if keep else (label[0], -1)].append(skipped)
        return skipped

    def _label(self, i: int, p: str) -> Label:
        return p, i if self.exact or self.f.places[i].opening else -1

    def _arcs(self, k: int, i: int, label: Label) -> dict[str, Term]:
        """Return, by product, whether place i directly follows a batch into segment k."""
        f = self.f
        problem = self.problem
        (leading, j) = label
        arcs = {
            p: f.variable("follows", (k, i, leading, j, p), 1)
            for p in f.enters[k, i]
            if (j, i) in self.inherited or not problem.interface(leading, p).forbidden
        }
        is_capped = problem.product[leading].max_batch < inf
        if is_capped and leading in arcs and (k, i, leading) in f.starts:
            f.require(
                "not_started_behind_itself",
                arcs[leading] + f.starts[k, i, leading] <= 1,
                k=k,
                i=i,
                j=j,
            )
        return arcs

    def _pay_for_new(self, i: int, arcs: dict[Label, dict[str, Term]]) -> None:
        payable: dict[tuple[Label, str], list[Term]] = defaultdict(list)
        for (leading, j), by_product in arcs.items():
            if (j, i) not in self.inherited:
                for p, arc in by_product.items():
                    payable[(leading, j if self.exact else -1), p].append(arc)
        for (label, p), alike in payable.items():
            self._pay(label, i, p, total(alike))

    def cross(self, k: int, i: int, carried: Shares) -> Shares:
        """Either place i follows the last batch into segment k, or the path skips it."""
        f = self.f
        entry = self.f.enters[k, i]
        certain = any(map(is_constant, entry.values()))
        onward: dict[Label, list[Term]] = defaultdict(list)
        arcs: dict[Label, dict[str, Term]] = {}
        for label, share in carried.items():
            skipped = 0 if certain else self._skip(k, i, label, onward)
            arcs[label] = self._arcs(k, i, label)
            f.require("path_goes_on", total([skipped, *arcs[label].values()]) == share, k=k, i=i)
        self._pay_for_new(i, arcs)
        for p, enters in entry.items():
            following = total(by_product.get(p, 0) for by_product in arcs.values())
            f.require("batch_follows_one", following == enters, k=k, i=i, p=p)
            onward[self._label(i, p)].append(enters)
        return _summed(onward)

    def _pool_steps(self, k: int, i: int, at: dict[str, Term]) -> dict[Pair, Term]:
        """Return how often each product follows each other one within the pool."""
        f = self.f
        entry = self.f.enters[k, i]
        steps = {
            (p, q): f.variable("pool_steps", (k, i, p, q))
            for p, q in product(at, entry)
            if p != q and not self.problem.interface(p, q).forbidden
        }
        connect(f, steps, entry, at)
        f.pool_steps[k, i] = list(steps.values())
        for (p, q), count in steps.items():
            self._pay((p, -1), i, q, count)
        return steps

    def cross_pool(self, k: int, i: int, carried: Shares) -> Shares:
        """A pool is any walk that visits the products that enter segment k from it."""
        f = self.f
        entry = self.f.enters[k, i]
        onward: dict[Label, list[Term]] = defaultdict(list)
        at: dict[str, Term] = dict.fromkeys(entry, 0)
        for label, share in carried.items():
            walking = f.variable("walking", (k, i, *label), 1)
            f.require("path_goes_on", walking + self._skip(k, i, label, onward) == share, k=k, i=i)
            at[label[0]] = at.get(label[0], 0) + walking
        steps = self._pool_steps(k, i, at)
        for p, here in at.items():
            ends: Term = 0
            if p in entry:
                onward[p, -1].append(ends := f.variable("pool_ends", (k, i, p), 1))
            f.require("walk_is_unbroken", here + net_arrivals(steps, p) == ends, k=k, i=i, p=p)
        return _summed(onward)


def _summed(shares: dict[Label, list[Term]]) -> Shares:
    return {label: total(parts) for label, parts in shares.items()}
