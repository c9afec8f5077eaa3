"""Builds the tight model for a layout, solves it, and reads a draft from the solution."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.formulations.tight.beyond import add_beyond
from batchline.pipeline_model.formulations.tight.buffers import add_buffers
from batchline.pipeline_model.formulations.tight.contacts import add_contacts
from batchline.pipeline_model.formulations.tight.energy import add_energy
from batchline.pipeline_model.formulations.tight.frame import Flows, Frame
from batchline.pipeline_model.formulations.tight.layout import Layout
from batchline.pipeline_model.formulations.tight.limits import (
    add_derates,
    add_rate_limits,
    add_slot_limits,
)
from batchline.pipeline_model.formulations.tight.pointers import add_pointers
from batchline.pipeline_model.formulations.tight.pumping import add_pumping
from batchline.pipeline_model.formulations.tight.routes import add_routes
from batchline.pipeline_model.formulations.tight.service import Owed, add_service
from batchline.pipeline_model.formulations.tight.sizes import (
    add_fixed_batches,
    add_max_batches,
    add_min_batches,
)
from batchline.pipeline_model.formulations.tight.supply import (
    add_overflow,
    add_pumping_cost,
    add_supply,
)
from batchline.pipeline_model.formulations.tight.transport import add_transport
from batchline.pipeline_model.formulations.tight.walks import add_walks
from batchline.pipeline_model.formulations.tight.work import add_deliveries
from batchline.pipeline_model.indexed.draft import DUST, Batch, Draft, Volumes
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.milp import PYOMO, total

Solved = dict[Any, float]  # a family of variables, by their keys
FAMILIES = (
    add_pointers,
    add_routes,
    add_transport,
    add_min_batches,
    add_buffers,
    add_max_batches,
    add_fixed_batches,
    add_pumping,
    add_supply,
    add_pumping_cost,
    add_energy,
    add_overflow,
    add_derates,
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


def _add_interfaces(f: Frame, line: str | None, owed: Owed) -> None:
    layout = f.layout
    interface = f.line.problem.interface
    contacts = add_contacts(f, line) if layout.routed else {}
    if layout.walks:
        contacts = add_walks(f, line, owed, contacts)
    if layout.beyond and line is None:
        add_beyond(f, layout.beyond, total(contacts.values()))
    f.line_costs[line] += (interface(*pair).cost * count for pair, count in contacts.items())


def _add_line_costs(f: Frame) -> None:
    """Add each line's interfaces and shortage to the cost, raised to its floor."""
    for floor in f.layout.floors:
        f.line_costs[floor.line].append(f.variable("unseen_cost", floor.line or ""))
        f.require("no_less_than_the_floor", total(f.line_costs[floor.line]) >= floor.cost)
    for costs in f.line_costs.values():
        f.costs += costs


class TightModel:
    """The model for one layout, compiled to a matrix."""

    def __init__(self, line: Line, layout: Layout, deadline: Deadline) -> None:
        with PYOMO:
            self.frame = f = Frame(line, layout, deadline)
            for add_family in FAMILIES:
                add_family(f)
            owed = add_service(f)
            for name in line.network.lines:
                _add_interfaces(f, name, owed)
            _add_line_costs(f)
            f.costs.append(line.problem.inherited_cost + line.unavoidable)
            self.matrix = f.compile()

    def _read(self, family: Flows, values: Floats, on_route: Solved) -> Solved:
        """Return a family's values.

        What only the solver's tolerance lets flow off a batch's route is left out.
        """
        inlet = family is self.frame.delivered
        volumes = self.frame.read(family, values, DUST).items()
        return {(k, i, p, t): v for (k, i, p, t), v in volumes if (k - inlet, i, p) in on_route}

    def _flows(self, values: Floats) -> list[Solved]:
        """Return what is injected, delivered and passed on."""
        f = self.frame
        routes = {(k, i, p): v for (k, i), entry in f.enters.items() for p, v in entry.items()}
        on_route = f.read(routes, values, 0.5)
        return [
            self._read(flows, values, on_route) for flows in (f.injected, f.delivered, f.passed)
        ]

    def _used(self, injected: Solved) -> dict[int, Batch]:
        """Return the batch in each place that has one, in order."""
        places = self.frame.places
        products = {i: place.products[0] for i, place in enumerate(places) if place.opening}
        products.update({i: p for _, i, p, _ in injected})
        return {i: Batch(products[i], places[i].opening, places[i].fixed) for i in sorted(products)}

    def draft(self, values: Floats) -> Draft:
        """Return the solution without its unused places."""
        f = self.frame
        flows = self._flows(values)
        used = self._used(flows[0])
        index = {i: n for n, i in enumerate(used)}
        cost = float(self.matrix.cost @ values) + self.matrix.offset
        injected, delivered, passed = (_by_batch(volumes, index) for volumes in flows)
        return Draft(f.line, tuple(used.values()), f.cuts, injected, delivered, passed, cost)
