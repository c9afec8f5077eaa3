"""The model of a system: one for each tree on the same cuts, and the farms' rows between them.

With D(c) delivered into a farm and I(c) injected from it by boundary c, and U(c) its own orders
beyond its opening stock:

    owed(c)  >=  U(c) + I(c) - D(c - settling)
    D(c) - I(c - 1)  <=  its room
    I(c) + U(start) - D(c - 1 - settling)  <=  0      if the period up to c injects anything

A boundary between two cuts is read at the next cut, which can only lower a bound.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.formulations.tight.layout import Layout
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.indexed.farms import Farm
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.sparse import Sparse


class SystemModel:
    """The model for one layout of each tree, as a matrix."""

    def __init__(self, system: System, layouts: Sequence[Layout], deadline: Deadline) -> None:
        self.system = system
        self.cuts = layouts[0].cuts
        self.models = [
            TightModel(*pair, deadline) for pair in zip(system.relaxed, layouts, strict=True)
        ]
        self.program = Sparse()
        self.blocks = [self.program.include(model.matrix) for model in self.models]
        for farm in system.farms:
            self._add_farm(farm)
        offset = sum(model.matrix.offset for model in self.models)
        self.matrix = replace(self.program.matrix(), offset=offset)

    def drafts(self, values: Floats) -> tuple[Draft, ...]:
        """Return each tree's part of a solution."""
        pairs = zip(self.models, self.blocks, strict=True)
        return tuple(model.draft(values[block]) for model, block in pairs)

    def _totals(self, stations: Sequence[str], product: str, family: str) -> list[int]:
        """Return a column for what some stations have moved by each cut."""
        by_period: list[list[int]] = [[] for _ in self.cuts[1:]]
        for station in stations:
            tree = self.system.tree_of[station]
            frame = self.models[tree].frame
            own = frame.line.problem.station_index[station], product
            for (k, _, p, t), volume in getattr(frame, family).items():
                if (k, p) == own:
                    by_period[t] += (self.blocks[tree].start + c for c in frame.columns([volume]))
        totals = [self.program.column(upper=0.0)]
        for columns in by_period:
            totals.append(self.program.column())
            self.program.row([totals[-2], *columns], (totals[-1], -1.0), lower=0.0, upper=0.0)
        return totals

    def _add_farm(self, farm: Farm) -> None:
        program = self.program
        problem = self.system.problem
        account = farm.account
        brought = self._totals(farm.depots, account.product, "stored")
        drawn = self._totals(farm.sources, account.product, "injected")

        def by(totals: list[int], boundary: int) -> int:
            return totals[bisect_left(self.cuts, boundary)]

        for start, end in pairwise(self.cuts):
            sent_on = by(drawn, end), -1.0
            is_last = end == problem.slots
            price = account.backorder_cost if is_last else account.late_cost * problem.slot_hours
            for uncovered in account.uncovered[:, end]:
                owed = program.column(price / len(account.uncovered))
                program.row([owed, by(brought, end - farm.tank.settling)], sent_on, lower=uncovered)
            if end == problem.horizon_slots and account.end_need is not None:
                low = program.column(problem.end_stock_price)
                program.row([low, by(brought, end)], sent_on, lower=account.end_need.mean())
            room = max(farm.ullage[end - 1], 0.0)
            program.row([by(brought, end)], (by(drawn, end - 1), -1.0), upper=room)
            if farm.sources:
                settled = by(brought, end - 1 - farm.tank.settling)
                self._add_rule_16(farm, start, end, (by(drawn, start), by(drawn, end)), settled)

    def _add_rule_16(
        self, farm: Farm, start: int, end: int, drawn: tuple[int, int], settled: int
    ) -> None:
        before, after = drawn
        spare = farm.spare[start:end].max()
        most_spare = max(farm.spare.max(), 0.0)
        injects = self.program.column(upper=1.0, integer=True)
        self.program.row([after], (settled, -1.0), (injects, most_spare - spare), upper=most_spare)
        most = 0.0
        for source in farm.sources:
            line = self.system.relaxed[self.system.tree_of[source]]
            most += (end - start) * line.most_slot[line.problem.station_index[source]]
        self.program.row([after], (before, -1.0), (injects, -most), upper=0.0)
