"""The MILP as a Pyomo model that a user can read, change and give to any solver.

The search's own models are built for speed: they number their stations and batches, and are in
scaled units. This one is built by the same code, in the case's own units. Its matrix is then stated
again over named sets, with the symbols of docs/formulation.md.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from batchline.pipeline_model.formulations.published import PublishedModel, usual_limit
from batchline.pipeline_model.formulations.tight.layout import (
    BatchLimit,
    Layout,
    Place,
    open_layout,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.formulations.tight.system import SystemModel
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.outcome import UnsupportedError
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.highs import Matrix
from batchline.pipeline_model.solver.milp import PYOMO, Milp

WEEK_HOURS = 168
MOST_CELLS = 400_000  # places x segments x products x periods
SETS = {
    "K": "stations, each also standing for the segment that leaves it",
    "I": "places in the order of batches, the furthest downstream first",
    "P": "products",
    "T": "periods from 0, or for a pointer the boundaries between them",
}
_NUMBERED = {"k": "K", "i": "I", "j": "I"}  # the letters that the models count, with their sets
# By family of variables: its symbol in the manual, if it has one, and what its keys begin with.
TIGHT = {
    "injected": ("R", "k i p t"),
    "delivered": ("D", "k i p t"),
    "passed": ("S", "k i p t"),
    "contents": ("W", "k i p t"),
    "enters": ("e", "k i p"),
    "finished_with": ("f", "side k i t"),
    "pump_slots": ("m", "k i p t"),
    "owed": ("B", "k p t"),
    "steps": ("x", "k t q p"),
    "at_product": ("a", "k t p"),
    "visited": ("v", "k t p"),
    "stored": ("", "k i p t"),
    **dict.fromkeys(["starts", "draws", "is_buffer", "barred"], ("", "k i p")),
    **dict.fromkeys(["followed", "follows", "skipped", "pool_steps", "walking"], ("", "k i")),
    **dict.fromkeys(["through", "energy", "at_tariff"], ("", "k t")),
    **dict.fromkeys(["received", "overflow"], ("", "k p t")),
    "served": ("", "k p i"),
    "surplus": ("", "k p"),
}
PUBLISHED = {
    "carries": ("y", "i p"),
    "held": ("W", "k i t"),
    "front": ("F", "k i t"),
    "pumps": ("w", "k i t"),
    "injected": ("R", "k i t"),
    "injected_product": ("RP", "k i t p"),
    "delivered": ("D", "k i t"),
    "delivered_product": ("DP", "k i t p"),
    "transferred": ("S", "k i t"),
    "backorder": ("Border", "k p"),
    **dict.fromkeys(["draws", "passes"], ("", "k i t")),
    "interface_cost": ("", "i"),
}


class Label(NamedTuple):
    """What one column or row of a matrix stands for."""

    family: str
    key: Mapping[str, Hashable]  # by letters such as k, i, p and t


def _station_names(line: Line) -> list[str]:
    """Return a name for each k. A line's end shares its number with a branch's first segment."""
    names = [station.name for station in line.stations]
    for segment in (segment for segment in line.network.segments if segment.is_diversion):
        names[segment.number] += f", or into {segment.line}"
    return names


def _place_names(places: Sequence[Place]) -> list[str]:
    taken = {place.opening.name for place in places if place.opening}
    new = (name for n in range(1, 2 * len(places) + 1) if (name := f"new{n}") not in taken)
    return [place.opening.name if place.opening else next(new) for place in places]


class Labels:
    """The labels of one line's model, with names in place of numbers."""

    def __init__(
        self,
        milp: Milp,
        line: Line,
        places: Sequence[Place],
        cuts: Sequence[int],
        symbols: Mapping[str, tuple[str, str]],
    ) -> None:
        self.members: dict[str, Sequence[Hashable]] = {
            "K": _station_names(line),
            "I": _place_names(places),
            "P": line.products,
            "T": range(len(cuts)),
        }
        self.hours = {number: cut * line.problem.slot_hours for number, cut in enumerate(cuts)}
        self.rows = [self._label(*row) for row in milp.row_keys()]
        self.columns = []
        for family, key in milp.column_keys():
            symbol, letters = symbols.get(family, ("", ""))
            parts = key if isinstance(key, tuple) else (key,)
            index = dict(zip(letters.split(), parts, strict=False))
            self.columns.append(self._label(symbol or family, index))

    def _label(self, family: str, index: Mapping[str, Any]) -> Label:
        named = {
            letter: self.members[_NUMBERED[letter]][own] if letter in _NUMBERED else own
            for letter, own in index.items()
            if own not in ("", None)
        }
        return Label(family, named)


def _families(labels: Sequence[Label]) -> Iterator[tuple[str, list[str], dict[Any, int]]]:
    """Yield each family with its letters, and the position of each of its members by their index.

    Members that those letters do not tell apart are counted off by one more, n.
    """
    positions: dict[str, list[int]] = defaultdict(list)
    for position, label in enumerate(labels):
        positions[label.family].append(position)
    for family, own in positions.items():
        indices = [labels[position].key for position in own]
        letters = [letter for letter in indices[0] if all(letter in other for other in indices)]
        keys = [tuple(index[letter] for letter in letters) for index in indices]
        if not letters or len(set(keys)) < len(keys):
            counters: dict[Hashable, Iterator[int]] = defaultdict(count)
            keys = [(*key, next(counters[key])) for key in keys]
            letters.append("n")
        flat = (key if key[1:] else key[0] for key in keys)
        yield family, letters, dict(zip(flat, own, strict=True))


def _index_set(model: Any, family: str, letters: Sequence[str], members: Mapping[Any, int]) -> Any:
    own = pyo.Set(initialize=list(members), dimen=len(letters), doc=", ".join(letters))
    model.add_component(f"{family}_index", own)
    return own


def _add_variables(model: Any, matrix: Matrix, labels: Sequence[Label]) -> list[Any]:
    """Add the matrix's columns, and return them in its order."""
    variables: list[Any] = [None] * len(labels)
    for family, letters, members in _families(labels):
        own = pyo.Var(_index_set(model, family, letters, members), doc=", ".join(letters))
        model.add_component(family, own)
        for index, column in members.items():
            variable = variables[column] = own[index]
            is_whole = matrix.integer[column]
            variable.domain = pyo.NonNegativeIntegers if is_whole else pyo.NonNegativeReals
            variable.setub(float(matrix.upper[column]))
    return variables


def _add_constraints(
    model: Any, matrix: Matrix, labels: Sequence[Label], variables: Sequence[Any]
) -> None:
    edges = np.append(matrix.starts, len(matrix.values)).tolist()
    columns, weights = matrix.columns.tolist(), matrix.values.tolist()
    for family, letters, members in _families(labels):
        own = pyo.Constraint(_index_set(model, family, letters, members), doc=", ".join(letters))
        model.add_component(family, own)
        for index, row in members.items():
            entries = range(edges[row], edges[row + 1])
            body = pyo.quicksum(weights[entry] * variables[columns[entry]] for entry in entries)
            lower, upper = float(matrix.row_lower[row]), float(matrix.row_upper[row])
            if entries and (lower, upper) != (-inf, inf):
                own[index] = body == lower if lower == upper else (lower, body, upper)


def _restated(name: str, matrix: Matrix, trees: Sequence[Labels]) -> Any:
    """Return a matrix as a Pyomo model. What follows the trees' columns and rows is the farms'."""
    model: Any = pyo.ConcreteModel(name=name)
    for letter, meaning in SETS.items():
        members = dict.fromkeys(member for tree in trees for member in tree.members[letter])
        model.add_component(letter, pyo.Set(initialize=list(members), doc=meaning))
    model.start_hour = pyo.Param(model.T, initialize=trees[0].hours, doc="when a period starts")
    columns = [label for tree in trees for label in tree.columns]
    rows = [label for tree in trees for label in tree.rows]
    columns += [Label("at_farm", {})] * (len(matrix.cost) - len(columns))
    rows += [Label("farm_balance", {})] * (len(matrix.row_lower) - len(rows))
    variables = _add_variables(model, matrix, columns)
    _add_constraints(model, matrix, rows, variables)
    costs = (cost * own for cost, own in zip(matrix.cost.tolist(), variables, strict=True) if cost)
    model.total_cost = pyo.Objective(expr=pyo.quicksum(costs) + matrix.offset)
    return model


def _cuts(lines: Sequence[Line], *, every_slot: bool) -> Sequence[int]:
    """Return the periods' boundaries: those of all slots, or those at which something changes."""
    if every_slot:
        return range(lines[0].slots + 1)
    return sorted({cut for line in lines for cut in line.cuts(outages=True)})


def _layout(line: Line, cuts: Sequence[int], new_batches: int | None) -> Layout:
    """Return the places of batches. A slot can hold any number of plugs, so those need pools."""
    if not line.opening.is_in_order:
        raise UnsupportedError("The model needs one order of batches, and the lines differ in it.")
    usual = (len(line.products) + 1) * ceil(line.problem.hours / WEEK_HOURS)
    limit = BatchLimit(usual if new_batches is None else new_batches, int(len(line.sources) > 1))
    layout = open_layout(line, limit, cuts, exact_contacts=True)
    layout = pooled_layout(line, cuts) if line.plug_sources else layout
    if len(layout.places) * line.last * len(line.products) * len(cuts) > MOST_CELLS:
        raise UnsupportedError(
            "The model would not fit in memory. Use fewer new batches, longer slots or a shorter "
            "horizon."
        )
    return layout


def users_model(
    problem: Problem, formulation: str, new_batches: int | None, *, every_slot: bool
) -> Any:
    """Return a problem's model, with room for so many new batches behind each line fill."""
    if problem.segregated:  # the models know of no batch between two of the list
        problem = replace(problem, fixed_batches=())
    with PYOMO:
        if formulation == "published":
            line = Line(problem)
            limit = usual_limit(line)
            limit = limit if new_batches is None else replace(limit, behind=new_batches)
            paper = PublishedModel(line, limit, Deadline())
            labels = Labels(paper, line, paper.places, range(line.slots + 1), PUBLISHED)
            return _restated(problem.name, paper.matrix, [labels])
        whole: SystemModel | TightModel
        if problem.is_system:
            system = System(problem)
            cuts = _cuts(system.relaxed, every_slot=every_slot or bool(system.farms))
            layouts = [_layout(line, cuts, new_batches) for line in system.relaxed]
            whole = SystemModel(system, layouts, Deadline())
            frames = [own.frame for own in whole.models]
        else:
            line = Line(problem, relaxed=True)
            cuts = _cuts([line], every_slot=every_slot)
            whole = TightModel(line, _layout(line, cuts, new_batches), Deadline())
            frames = [whole.frame]
        trees = [Labels(frame, frame.line, frame.places, cuts, TIGHT) for frame in frames]
        return _restated(problem.name, whole.matrix, trees)
