"""Builds the dispatcher's tables of products: their sizes, and which may follow which."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product as pairs_of
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.compiled import Table, table
from batchline.pipeline_model.planning.dispatch.limits import NONE, FixedBatch, Interface, Product
from batchline.pipeline_model.planning.instructions import max_runs, opening_batches
from batchline.pipeline_model.problem import OpeningBatch, Problem, Segment


def _can_be_buffer(problem: Problem, name: str) -> bool:
    """Return whether a product may go between some pair that may not touch."""
    is_large_enough = problem.product[name].buffer_size <= problem.product[name].max_batch
    return is_large_enough and any(
        not problem.interface(row.leading, name).forbidden
        and not problem.interface(name, row.trailing).forbidden
        for row in problem.interfaces
        if row.forbidden
    )


def sizes(line: Line) -> Table[Product]:
    """Return the products. One that can be a buffer is started no smaller than a buffer."""
    problem = line.problem
    products = table(Product, len(line.products))
    listed = {problem.real_product(row.product) for row in problem.fixed_batches}
    for product, given in zip(products, problem.products, strict=True):
        behind = (row.volume for row in problem.interfaces if row.leading == given.name)
        product.max_transmix = max(behind, default=0.0) / 2
        real = problem.real_product(given.name)
        product.real_product = line.products.index(real)
        product.is_segregated = real != given.name
        product.is_listed = real in listed
        product.max_batch = given.max_batch
        product.min_buffer = given.buffer_size
        product.min_batch = given.min_batch
        if _can_be_buffer(problem, given.name):
            product.min_batch = max(given.min_batch, given.buffer_size)
        if line.is_plug(0, given.name):
            # Each branch may need a buffer of its own out of it, and takes none of its transmix.
            branches = len(line.network.lines) - 1
            for_all = given.buffer_size + branches * (given.buffer_size + 2 * product.max_transmix)
            product.plug_volume = min(max(product.min_batch, for_all), given.max_batch)
    return products


def _with_plug(line: Line, leading: str, plug: str, trailing: str) -> float:
    """Return the cost of changing from one product to another by way of a plug."""
    problem = line.problem
    before = problem.interface(leading, plug)
    after = problem.interface(plug, trailing)
    is_too_small = problem.product[plug].max_batch < problem.product[plug].buffer_size
    if before.forbidden or after.forbidden or plug in (leading, trailing):
        return inf
    if is_too_small and problem.interface(leading, trailing).forbidden:
        return inf
    return before.cost + after.cost


def interfaces(line: Line) -> Table[Interface]:
    """Return the interfaces, each with the cheapest way for the origin to make that change."""
    found = table(Interface, len(line.products), len(line.products))
    plugs = [index for index, name in enumerate(line.products) if line.is_plug(0, name)]
    for (row, leading), (column, trailing) in pairs_of(enumerate(line.products), repeat=2):
        given = line.problem.interface(leading, trailing)
        interface = found[row, column]
        interface.cost = given.cost
        interface.transmix = given.volume / 2
        interface.is_forbidden = given.forbidden
        ways = [(_with_plug(line, leading, line.products[plug], trailing), plug) for plug in plugs]
        interface.changeover, interface.plug = min(
            [(inf if given.forbidden else given.cost, NONE), *ways]
        )
    return found


def fixed_batches(line: Line) -> Table[FixedBatch]:
    """Return the scheduler's own sequence."""
    rows = line.problem.fixed_batches
    if rows and line.problem.repeat_fixed_batches:  # each run may start a batch and a plug
        rows *= ceil(2 * max_runs(line) / len(rows))
    fixed = table(FixedBatch, len(rows))
    for batch, given in zip(fixed, rows, strict=True):
        batch.product = line.products.index(given.product)
        batch.volume = inf if given.volume is None else given.volume
    return fixed


def opening_sizes(
    line: Line, pipes: Sequence[Segment], size_in: Callable[[OpeningBatch, int], float]
) -> Floats:
    """Return one of the two sizes of rule 6, by opening batch and segment."""
    return np.array(
        [
            [size_in(line.opening.named(name, pipe.line), pipe.number) for pipe in pipes]
            for name in opening_batches(line)
        ],
        float,
    )


def opening_barred(line: Line, pipes: Sequence[Segment]) -> Flags:
    """Return, by segment, the products that need its last opening lot to be a buffer."""
    interface = line.problem.interface
    ahead = [line.opening.products_ahead(pipe.number) for pipe in pipes]
    return np.array(
        [[any(interface(p, q).forbidden for p in own) for q in line.products] for own in ahead]
    )
