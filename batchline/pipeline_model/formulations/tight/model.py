"""Builds the tight model for a layout, solves it, and reads a draft from the solution."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np

from batchline.pipeline_model.formulations.tight.beyond import add_beyond
from batchline.pipeline_model.formulations.tight.contacts import add_contacts
from batchline.pipeline_model.formulations.tight.frame import Flows, Frame
from batchline.pipeline_model.formulations.tight.layout import Layout
from batchline.pipeline_model.formulations.tight.limits import add_rate_limits, add_slot_limits
from batchline.pipeline_model.formulations.tight.pointers import add_pointers
from batchline.pipeline_model.formulations.tight.pumping import add_pumping
from batchline.pipeline_model.formulations.tight.routes import add_routes
from batchline.pipeline_model.formulations.tight.service import add_service
from batchline.pipeline_model.formulations.tight.sizes import add_batch_sizes, add_fixed_batches
from batchline.pipeline_model.formulations.tight.supply import (
    add_overflow,
    add_pumping_cost,
    add_supply,
)
from batchline.pipeline_model.formulations.tight.transport import add_transport
from batchline.pipeline_model.formulations.tight.walks import add_walks
from batchline.pipeline_model.formulations.tight.work import add_deliveries
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.draft import DUST, Batch, Draft, Volumes
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.solver.milp import PYOMO, total

Solved = dict[Any, float]  # a family of variables, by their keys
FAMILIES = (
    add_pointers,
    add_routes,
    add_transport,
    add_batch_sizes,
    add_fixed_batches,
    add_pumping,
    add_supply,
    add_pumping_cost,
    add_overflow,
    add_rate_limits,
    add_slot_limits,
    add_deliveries,
)


def _by_batch(by_place: Solved, batch_of: dict[int, int]) -> Volumes:
    volumes: Volumes = defaultdict(float)
    for (k, i, _, t), volume in by_place.items():
        if i in batch_of:
            volumes[k, batch_of[i], t] += volume
    return dict(volumes)


class TightModel:
    """The model for one layout, compiled to a matrix."""

    def __init__(self, line: Line, layout: Layout, budget: Budget) -> None:
        with PYOMO:
            self.frame = f = Frame(line, layout, budget)
            for add_family in FAMILIES:
                add_family(f)
            owed = add_service(f)
            for name in line.network.lines:
                contacts = add_contacts(f, name) if layout.routed else {}
                if layout.walks:
                    contacts = add_walks(f, name, owed, contacts)
                if layout.beyond and name is None:
                    add_beyond(f, layout.beyond, total(contacts.values()))
                costs = (line.problem.interface(*pair).cost * n for pair, n in contacts.items())
                f.line_costs[name] += costs
            for floor in layout.floors:
                f.line_costs[floor.line].append(f.variable("unseen_cost", floor.line or ""))
                f.require("no_less_than_the_floor", total(f.line_costs[floor.line]) >= floor.cost)
            f.costs += [cost for costs in f.line_costs.values() for cost in costs]
            f.costs.append(line.problem.inherited_cost + line.unavoidable)
            self.matrix = f.compile()
        self._cost = self.matrix.cost

    def favour_slow_pumping(self, rng: Random) -> None:
        """Break ties at random, mostly towards many small slots, which are easier to time."""
        nudges = np.zeros_like(self.matrix.cost)
        for column in self.frame.columns(self.frame.pump_slots.values()):
            nudges[column] = 1e-4 * rng.uniform(-1.0, 0.2)
        self.matrix = replace(self.matrix, cost=self._cost + nudges)

    def _read(self, family: Flows, values: Floats, on_route: Solved) -> Solved:
        """Without what only the solver's tolerance lets flow off a batch's route."""
        inlet = family is self.frame.delivered
        volumes = self.frame.read(family, values, DUST).items()
        return {(k, i, p, t): v for (k, i, p, t), v in volumes if (k - inlet, i, p) in on_route}

    def draft(self, values: Floats) -> Draft:
        """The solution without its unused places."""
        f = self.frame
        routes = {(k, i, p): v for (k, i), entry in f.enters.items() for p, v in entry.items()}
        on_route = f.read(routes, values, 0.5)
        flows = [
            self._read(family, values, on_route) for family in (f.injected, f.delivered, f.passed)
        ]
        products = {i: place.products[0] for i, place in enumerate(f.places) if place.opening}
        products.update({i: p for _, i, p, _ in flows[0]})
        index = {i: n for n, i in enumerate(sorted(products))}
        batches = tuple(Batch(products[i], f.places[i].opening, f.places[i].fixed) for i in index)
        cost = float(self._cost @ values) + self.matrix.offset
        injected, delivered, passed = (_by_batch(volumes, index) for volumes in flows)
        return Draft(f.line, batches, f.cuts, injected, delivered, passed, cost)
