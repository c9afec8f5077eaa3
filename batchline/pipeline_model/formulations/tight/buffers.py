"""Buffers (rule 6): a batch keeps a forbidden pair apart only if enough of it lies between them.

For segment k, `barred[k, i, q]` is 1 if product q may not be the next to enter behind place i:

    barred[k, i, q]  >=  enters[k, i, p]                     for each p that q may not follow
    barred[k, i, q]  >=  barred[k, i - 1, q] - is_buffer[k, i]
    enters[k, i + 1, q] + barred[k, i, q]  <=  1
    what enters of place i  >=  min_buffer x is_buffer[k, i]

A pool may hold a buffer of any size, so it bars nothing. That can only lower a bound.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from batchline.pipeline_model.formulations.tight.frame import Frame, Groups, grouped
from batchline.pipeline_model.solver.milp import Term, total


def add_buffers(f: Frame) -> None:
    """Add the rows above for every segment, if any pair is forbidden."""
    problem = f.line.problem
    barred_by: dict[str, list[str]] = defaultdict(list)
    for row in problem.interfaces:
        if row.forbidden:
            barred_by[row.trailing].append(row.leading)
    if barred_by and f.layout.routed:
        entered = grouped(lambda k, i, p, t: (k, i, p), f.injected, f.passed)
        for k in f.line.segments:
            _add_segment(f, k, barred_by, entered)


def _touching_already(f: Frame) -> Iterator[int]:
    """Yield the places that follow a forbidden neighbour in the line fill, and may go on so."""
    for _, ahead, behind in f.inherited:
        leading, trailing = f.places[ahead].opening, f.places[behind].opening
        assert leading and trailing
        if f.line.problem.interface(leading.product, trailing.product).forbidden:
            yield behind


def _add_segment(f: Frame, k: int, barred_by: dict[str, list[str]], entered: Groups) -> None:
    last_opening = max(f.opening[k])
    exempt = set(_touching_already(f))
    ahead = set(f.line.opening.products_ahead(k))
    barred: dict[str, Term] = {q: 1 for q, leading in barred_by.items() if ahead & set(leading)}
    for i in range(last_opening, len(f.places)):
        entry = f.enters[k, i]
        if f.is_pool(i):
            barred = {}
        elif entry:
            for q in entry if i > last_opening and i not in exempt else ():
                f.require(
                    "forbidden_pair_is_kept_apart", entry[q] + barred.get(q, 0) <= 1, k=k, i=i, q=q
                )
            is_buffer = total(_is_buffer(f, k, i, p, entered) for p in entry) if barred else 0
            before = barred
            barred = {q: f.variable("barred", (k, i, q), 1) for q in barred_by}
            for q, leading in barred_by.items():
                f.require(
                    "batch_bars",
                    barred[q] >= total(entry.get(p, 0) for p in leading),
                    k=k,
                    i=i,
                    q=q,
                )
                f.require(
                    "small_batch_bars_too", barred[q] >= before.get(q, 0) - is_buffer, k=k, i=i, q=q
                )


def _is_buffer(f: Frame, k: int, i: int, p: str, entered: Groups) -> Term:
    """Return 1 if enough of place i enters segment k, as product p, to be a buffer there."""
    lacking = f.line.problem.product[p].buffer_size
    if opening := f.places[i].opening:
        lacking = f.line.opening.buffer_size(opening, k) - f.opening[k].get(i, 0.0)
    if lacking <= f.line.problem.tolerance:
        return f.enters[k, i][p]
    is_buffer = f.binary("is_buffer", (k, i, p))
    f.require("min_buffer", total(entered[k, i, p]) >= lacking * is_buffer, k=k, i=i, p=p)
    f.require("buffer_enters", is_buffer <= f.enters[k, i][p], k=k, i=i, p=p)
    return is_buffer
