"""Finds a sequence of products by beam search.

On the forecast's clock the line is one machine with changeover costs. Steps of given volumes leave
the origin, each of one product, and every tank takes as much of a step as it can hold and draw.
"""

from __future__ import annotations

from math import exp, inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.compiled import (
    Table,
    array_entry_point,
    clamp,
    compiled,
    copy,
    inlined,
)

URGENCY = 4.0  # how steeply a product's urgency rises over one of its cycles


class BeamProduct:
    """A product, as the beam search sees it."""

    first_tank: int
    end_tank: int
    min_batch: float
    max_batch: float
    price: float  # of pumping a unit that nobody needs
    missed_cost: float  # of a unit that is missed
    setup: float  # the cost of bringing it round once more
    cycle: float  # the most steps between two of its batches
    key: float  # a random number, to tell partial sequences apart


class Machine(NamedTuple):
    """The one-machine problem. Running totals go by step boundary."""

    volumes: Floats  # by step
    grades: Table[BeamProduct]
    changeover: Floats  # by leading and trailing product; infinite if forbidden
    earliness: Floats  # by boundary: a changeover counts for so many times its cost
    floor: Floats  # by tank and boundary: the least that it must have received
    ceiling: Floats  # the most
    gain: Floats  # by tank and step: the most that it can draw
    missed_cost: Floats  # by tank
    least: Floats  # by product and boundary: what must have left the origin, line fill included
    most: Floats  # what all its tanks can hold
    supply: Floats  # what the sources have had
    listed: Ints  # the products with which the sequence must begin
    listed_volumes: Floats  # infinite where it is left open
    foresight: float  # the weight of the changeovers that are still to come
    caution: float  # and of products that are about to run out


class Node:
    """A partial sequence."""

    cost: float
    product: int
    run: float  # the volume of the batch under way
    batches: int  # how many it has started
    key: float


class Layer(NamedTuple):
    """The partial sequences after some step."""

    nodes: Table[Node]
    filled: Floats  # by node and tank: the most that it can have received
    pumped: Floats  # by node and product
    until: Floats  # by node and product: the boundary at which it runs out


@inlined
def _first_above(totals: Floats, level: float, start: int, end: int) -> int:
    """Return the first boundary from `start` with a running total above a level, or `end`."""
    if start >= end or totals[end - 1] <= level + 1e-9:
        return end
    while start < end:
        middle = (start + end) // 2
        if totals[middle] > level + 1e-9:
            end = middle
        else:
            start = middle + 1
    return end


@inlined
def _outlook(machine: Machine, product: int, until: float, step: int) -> float:
    """Return what a product's changeovers are still likely to cost."""
    steps = len(machine.volumes)
    if until > steps:
        return 0.0
    grade = machine.grades[product]
    cycles = (steps + 1 - until) / grade.cycle + 0.5
    urgency = exp(-URGENCY * max(until - step, 0.0) / grade.cycle)
    setup = grade.setup * float(machine.earliness[int(until)] + 1) / 2
    return setup * (machine.foresight * cycles + machine.caution * urgency)


@inlined
def _after(
    machine: Machine, layer: Layer, node: int, product: int, step: int, volume: float, keep: bool
) -> tuple[float, float]:
    """Return what a product misses in a step that pumps so much of it, and when it will run out.

    What a tank goes without is lost, so that it is paid for once. With `keep`, the node moves on.
    """
    grade = machine.grades[product]
    pumped = layer.pumped[node, product] + volume
    missed = max(machine.least[product, step + 1] - pumped, 0.0) * grade.missed_cost
    pumped = max(pumped, machine.least[product, step + 1])
    until = _first_above(machine.least[product], pumped, step + 2, len(machine.volumes) + 1)
    for tank in range(grade.first_tank, grade.end_tank):
        filled = layer.filled[node, tank]
        if volume:
            filled = max(
                min(filled + machine.gain[tank, step], machine.ceiling[tank, step]), filled
            )
        missed += max(machine.floor[tank, step + 1] - filled, 0.0) * machine.missed_cost[tank]
        filled = max(filled, machine.floor[tank, step + 1])
        until = _first_above(machine.floor[tank], filled, step + 2, until)
        if keep:
            layer.filled[node, tank] = filled
    if keep:
        layer.pumped[node, product] = pumped
        layer.until[node, product] = until
    return missed, float(until)


@inlined
def _is_allowed(machine: Machine, node: Node, product: int, volume: float) -> bool:
    """Return whether a batch may go on, or may end and be followed by a product."""
    least = machine.grades[node.product].min_batch if node.batches else 0.0
    most = machine.grades[node.product].max_batch
    if 0 < node.batches <= len(machine.listed) and machine.listed_volumes[node.batches - 1] < inf:
        least = most = machine.listed_volumes[node.batches - 1]
    may_end = node.run >= least - volume / 2
    is_next = node.batches >= len(machine.listed) or machine.listed[node.batches] == product
    if product == node.product:
        return not may_end or node.run + volume / 2 <= most
    return may_end and is_next


@inlined
def _pumping_cost(machine: Machine, pumped: float, product: int, step: int) -> float:
    """Return the cost of a step beyond what is needed, what the tanks hold, and what there is."""
    grade = machine.grades[product]
    volume = machine.volumes[step]
    cost = clamp(pumped + volume - machine.least[product, -1], 0.0, volume) * grade.price
    excess = clamp(pumped + volume - machine.most[product, step], 0.0, volume)
    excess += 3 * clamp(pumped + volume - machine.supply[product, step], 0.0, volume)
    return cost + excess * grade.missed_cost


@compiled
def _expand(
    machine: Machine, layer: Layer, node: int, step: int, costs: Floats, scores: Floats
) -> None:
    """Cost and score one more step of each product behind a partial sequence."""
    parent = layer.nodes[node]
    volume = machine.volumes[step]
    cost = parent.cost
    outlook = 0.0
    for product in range(len(costs)):
        costs[product] = 0.0
        if layer.until[node, product] <= step + 1:
            costs[product] = _after(machine, layer, node, product, step, 0.0, False)[0]
        scores[product] = _outlook(machine, product, layer.until[node, product], step + 1)
        cost += costs[product]
        outlook += scores[product]
    for product in range(len(costs)):
        changeover = machine.changeover[parent.product, product] * machine.earliness[step]
        if changeover == inf or not _is_allowed(machine, parent, product, volume):
            # A sequence at a dead end goes on with its batch, at a high price.
            changeover = 1e6 if product == parent.product else inf
        if changeover == inf:
            scores[product] = inf
            continue
        missed, until = _after(machine, layer, node, product, step, volume, False)
        pumping = _pumping_cost(machine, layer.pumped[node, product], product, step)
        costs[product] = cost - costs[product] + missed + changeover + pumping
        others = outlook - scores[product]
        scores[product] = costs[product] + others + _outlook(machine, product, until, step + 1)


@compiled
def _add_child(
    machine: Machine, layer: Layer, node: int, product: int, step: int, into: Layer, count: int
) -> bool:
    """Put a child into the next layer, unless a better one has pumped the same. Say if it went."""
    parent = layer.nodes[node]
    child = into.nodes[count]
    is_new = product != parent.product
    child.product = product
    child.run = machine.volumes[step] + (0.0 if is_new else parent.run)
    child.batches = min(parent.batches + is_new, len(machine.listed) + 1)
    child.key = parent.key + machine.grades[product].key
    for other in range(count):
        rival = into.nodes[other]
        if rival.key == child.key and rival.product == product and rival.batches == child.batches:
            return False
    copy(into.filled[count], layer.filled[node])
    copy(into.pumped[count], layer.pumped[node])
    copy(into.until[count], layer.until[node])
    for other in range(len(machine.grades)):
        if other == product or into.until[count, other] <= step + 1:
            _after(
                machine, into, count, other, step, machine.volumes[step] * (other == product), True
            )
    return True


@array_entry_point
def search_beam(machine: Machine, layer: Layer, spare: Layer) -> Ints:
    """Return the product of each step. The first node of `layer` is where the sequence starts."""
    width = len(layer.nodes)
    products = len(machine.grades)
    steps = len(machine.volumes)
    costs = np.empty(width * products)
    scores = np.empty(width * products)
    choices = np.empty((steps, width), np.int64)
    count = 1
    for step in range(steps):
        for node in range(count):
            own = slice(node * products, (node + 1) * products)
            _expand(machine, layer, node, step, costs[own], scores[own])
        ranked = np.argsort(scores[: count * products])
        count = 0
        for choice in ranked:
            if count == width or scores[choice] == inf:
                break
            if _add_child(
                machine, layer, choice // products, choice % products, step, spare, count
            ):
                spare.nodes[count].cost = costs[choice]
                choices[step, count] = choice
                count += 1
        layer, spare = spare, layer
    sequence = np.empty(steps, np.int64)
    node = 0
    for step in range(steps - 1, -1, -1):
        node, sequence[step] = divmod(choices[step, node], products)
    return sequence
