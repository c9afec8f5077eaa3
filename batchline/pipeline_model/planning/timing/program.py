"""The timing program: the best volumes and durations for one order of events.

Within a step no station changes batch, so rate limits hold at every instant. Minimum rates and
sizes may be missed at a high price, the violation, so that a rough first timing can be repaired.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from math import inf

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.shortage import claim_levels, wary_levels
from batchline.pipeline_model.planning.timing.events import Block, EventOrder, least_before_next
from batchline.pipeline_model.planning.timing.timetable import (
    NOTHING,
    Slot,
    Step,
    Timetable,
    sliced,
)
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.solver.sparse import Sparse

SLOT_PRICE = 1e-6  # frees slots that are not needed
Columns = dict[tuple[int, int], list[int]]  # by station or segment, and batch


@dataclass(frozen=True)
class StepColumns:
    """The columns of one step."""

    hours: int
    taken: dict[int, int]  # by depot
    pumped: dict[int, list[int]]  # by source: the takes that it feeds

    def solved(self, step: Step, values: list[float]) -> Step:
        """Return the step with the hours and the takes of a solution."""
        taken = [0.0] * len(step.inlet)
        for k, column in self.taken.items():
            taken[k] = values[column] if values[column] > NOTHING / 10 else 0.0
        return Step(values[self.hours], step.inlet, tuple(taken))


@dataclass(frozen=True)
class Size:
    """Columns whose sum must be 0, or at least `least` times the column `per`.

    Its two rows are open until one is bounded at 0: `on` from below, or `off` from above.
    """

    columns: list[int]
    least: float
    per: int
    on: int
    off: int


def violation_price(line: Line) -> float:
    """Return a price above anything that a unit of volume can save."""
    hours = line.slots * line.slot_hours
    worth = (a.backorder_cost + a.late_cost * hours for a in line.accounts.values())
    return 5 * max([1.0, *worth])


@lru_cache(maxsize=8)
def _levels(
    line: Line, cuts: tuple[int, ...]
) -> dict[tuple[int, str], list[list[tuple[float, float]]]]:
    spans = range(len(cuts) - 1)
    return {key: [wary_levels(line, key, cuts, t) for t in spans] for key in line.accounts}


class TimingProgram(Sparse):
    """Its columns are each step's hours and takes, and each block's slots."""

    def __init__(self, order: EventOrder, *, resize: bool = False) -> None:
        """With `resize`, the number of slots in each block may change."""
        super().__init__()
        self.order = order
        self.draft = order.draft
        self.line = order.draft.line
        self.slot_columns: list[int] = []
        self.step_columns: list[list[StepColumns]] = []
        self.violations: list[int] = []
        self.sizes: list[Size] = []
        self.one = self.column(lower=1.0, upper=1.0)
        self._price = violation_price(self.line)
        self._by_slot = self.line.has_slot_limits
        self._is_derated = any(o.limit or o.product for o in self.line.problem.outages)
        self._routes = [set(route) for route in order.routes]
        self._entered: Columns = defaultdict(list)
        self._arrived: Columns = defaultdict(list)
        self._parcels: Columns = defaultdict(list)
        self._injected: dict[tuple[int, int, int], list[int]] = defaultdict(list)
        self._delivered: dict[tuple[int, str, int], list[int]] = defaultdict(list)

        next_pumped: list[dict[int, int]] = [{}]
        for block in reversed(order.blocks):
            next_pumped.append({**next_pumped[-1], **dict(block.pumping)})
        for block, pumped_later in zip(order.blocks, next_pumped[-2::-1], strict=True):
            self._add_block(block, pumped_later, resize)
        self._add_spans()
        self._add_batches()
        self._add_parcels()
        self._add_stocks()
        self._add_tanks()

    def _violation(self, weight: float = 1.0) -> tuple[int, float]:
        self.violations.append(self.column(self._price))
        return self.violations[-1], weight

    def _add_block(self, block: Block, pumped_later: dict[int, int], resize: bool) -> None:
        line = self.line
        cuts = self.order.cuts
        start = cuts[block.span]
        end = cuts[block.span + 1]
        bounds = (0, 1 if self._by_slot else end - start) if resize else (block.slots,) * 2
        slots = self.column(SLOT_PRICE, *bounds, integer=resize)
        delivered: Columns = defaultdict(list)
        passed: Columns = defaultdict(list)
        steps = []
        for step in block.steps:
            columns = StepColumns(self.column(), {}, {})
            for source, batch in block.pumping:
                segments = self._fed(block, step, source, pumped_later)
                self._add_run(block, step, columns, batch, segments, passed)
            for k, column in columns.taken.items():
                self._parcels[k, step.inlet[k]].append(column)
                delivered[k, step.inlet[k]].append(column)
            steps.append(columns)
        self.row((step.hours for step in steps), (slots, -line.slot_hours), lower=0, upper=0)
        self.slot_columns.append(slots)
        self.step_columns.append(steps)
        if self._by_slot:
            self._add_slot_limits(block, slots, steps, delivered, passed)

    def _is_open(self, block: Block, number: int, action: str) -> bool:
        return bool(
            self.line.open_slots(number, action, *self.order.cuts[block.span : block.span + 2])
        )

    def _cap(self, block: Block, number: int, action: str, product: str | None = None) -> float:
        if not self._is_derated:
            return inf
        start, end = self.order.cuts[block.span : block.span + 2]
        return float(self.line.cap(number, action, product)[start:end].min())

    def _fed(
        self, block: Block, step: Step, source: int, pumped_later: dict[int, int]
    ) -> list[Segment]:
        """Return the segments that a source can move in one step, its own first."""
        network = self.line.network
        running = dict(block.pumping)
        fed = [network.segments[source]]
        for segment in fed:  # the list grows as it is walked
            arriving = step.inlet[segment.downstream]
            fed += (
                outlet
                for outlet in network.outlets(segment.downstream)
                if outlet.number not in running
                and arriving in self._routes[outlet.number]
                and arriving <= pumped_later.get(outlet.number, inf)
                and self._is_open(block, outlet.number, "flow")
            )
        return fed

    def _add_run(
        self,
        block: Block,
        step: Step,
        columns: StepColumns,
        batch: int,
        segments: list[Segment],
        passed: Columns,
    ) -> None:
        line = self.line
        batches = self.draft.batches
        source = segments[0].upstream
        price = line.pumping_cost(source, batches[batch].product)
        price *= line.tariff[source][self.order.cuts[block.span]]
        top = min(line.top_rate[source], self._cap(block, source, "inject", batches[batch].product))
        flows = defaultdict[int, list[int]](list)
        for segment in reversed(segments):
            k = segment.downstream
            flow = flows[segment.downstream]
            depot = line.stations[k]
            product = batches[step.inlet[k]].product
            if line.takes(k, product) and self._is_open(block, k, "deliver"):
                columns.taken[k] = taken = self.column(price)
                flow.append(taken)
                self._delivered[k, product, block.span].append(taken)
                most = min(depot.max_delivery_rate, self._cap(block, k, "deliver", product))
                self._add_rates([taken], columns.hours, depot.min_delivery_rate, most, top)
            self._arrived[segment.number, step.inlet[k]] += flow
            flows[segment.upstream] += flow
            if segment.upstream != source:
                self._entered[segment.number, step.inlet[segment.upstream]] += flow
                most = min(segment.max_flow, self._cap(block, segment.number, "flow"))
                self._add_rates(flow, columns.hours, segment.min_flow, most, top)
            if segment.upstream != source and not segment.is_diversion:
                passed[segment.number, step.inlet[segment.upstream]] += flow
        columns.pumped[source] = flow = flows[source]
        self._entered[source, batch] += flow
        self._injected[source, batch, block.span] += flow
        self.row(flow, (columns.hours, -top), upper=0)
        self.row(flow, (columns.hours, -line.least_rate[source]), self._violation(), lower=0)

    def _add_rates(
        self, flow: list[int], hours: int, least: float, most: float, top: float
    ) -> None:
        """A valve or a segment stands, or runs within its limits."""
        if flow and most < top:
            self.row(flow, (hours, -most), upper=0)
        if flow and least and self.line.problem.is_large:
            self._round_later(flow, least, hours)
        elif flow and least:
            longest = self.line.problem.hours
            runs = self.column(upper=1, integer=True)
            self.row(flow, (runs, -min(most, top) * longest), upper=0)
            self.row(flow, (hours, -least), (runs, -least * longest), lower=-least * longest)

    def _add_slot_limits(
        self,
        block: Block,
        slots: int,
        steps: list[StepColumns],
        delivered: Columns,
        passed: Columns,
    ) -> None:
        line = self.line
        for k, _ in block.pumping:
            pumped = [column for step in steps for column in step.pumped[k]]
            self.row(pumped, (slots, -line.most_slot[k]), upper=0)
            self.row(pumped, (slots, -line.least_slot[k]), self._violation(), lower=0)
        self._add_sizes(max(line.most_slot[k] for k, _ in block.pumping), delivered, passed)

    def _add_sizes(self, fed: float, delivered: Columns, passed: Columns) -> None:
        """Add rule 9, in a slot that can move so much."""
        line = self.line
        passing = defaultdict[int, list[int]](list)
        for (k, _), columns in delivered.items():
            station = line.stations[k]
            self._add_size(columns, station.min_delivery, station.max_delivery, fed)
        for (k, _), columns in passed.items():
            self._add_size(columns, line.stations[k].min_transfer, inf, fed)
            passing[k] += columns
        for k in line.segments:
            if line.stations[k].max_transfer < fed:
                self.row(passing[k], upper=line.stations[k].max_transfer)

    def _add_size(self, columns: list[int], least: float, most: float, fed: float) -> None:
        if columns and most < fed:
            self.row(columns, upper=most)
        if not (columns and least > 0):
            return
        if self.line.problem.is_large:
            self._round_later(columns, least, self.one)
        else:
            happens = self.column(upper=1, integer=True)
            self.row(columns, (happens, -min(most, fed)), upper=0)
            self.row(columns, (happens, -least), self._violation(), lower=0)

    def _round_later(self, columns: list[int], least: float, per: int) -> None:
        """On a large line these are too many to branch on."""
        on = self.row(columns, (per, -least), self._violation())
        self.sizes.append(Size(columns, least, per, on, self.row(columns, self._violation(-1.0))))

    def _add_spans(self) -> None:
        cuts = self.order.cuts
        by_span = defaultdict(list)
        for block, column in zip(self.order.blocks, self.slot_columns, strict=True):
            by_span[block.span].append(column)
        for span in range(len(cuts) - 1):
            length = cuts[span + 1] - cuts[span]
            self.row(by_span[span], upper=length)
            if not self.line.problem.allow_idle:
                self.row(by_span[span], self._violation(0.5 / self.line.most_slot[0]), lower=length)

    def _add_batches(self) -> None:
        draft = self.draft
        for k, route in enumerate(self.order.routes):
            for i in route:
                self._keep_in_order(k, i)
                if i != route[-1] and i >= max(draft.opening[k]):
                    least = least_before_next(draft, k, i)
                    self.row(self._entered[k, i], self._violation(), lower=least)
        self._add_largest_sizes()

    def _add_parcels(self) -> None:
        """Add rule 15, and allow no slivers. The first and the last batch to arrive are exempt."""
        line = self.line
        for (k, i), columns in self._parcels.items():
            exempt = min(self.draft.opening[k - 1]), self.order.blocks[-1].steps[-1].inlet[k]
            least = line.least_parcel(k, self.draft.batches[i].product)
            if least and i not in exempt and not line.network.is_end(k):
                self._round_later(columns, least, self.one)

    def _keep_in_order(self, k: int, i: int) -> None:
        """Have all of a batch leave a segment before the next does."""
        at_end = self.order.blocks[-1].steps[-1].inlet[k + 1] if self.order.blocks else -1
        if i <= at_end:
            opening = self.draft.opening[k].get(i, 0.0)
            inflow = ((column, -1.0) for column in self._entered[k, i])
            lower = opening if i < at_end else -inf
            self.row(self._arrived[k, i], *inflow, lower=lower, upper=opening)

    def _add_largest_sizes(self) -> None:
        draft = self.draft
        for i, batch in enumerate(draft.batches):
            if (most := batch.most_injected(self.line.problem)) < inf:
                columns = [c for (_, j, _), cs in self._injected.items() if j == i for c in cs]
                self.row(columns, upper=most)
            if draft.most_from_origin(i) < inf:
                self.row(self._entered[0, i], upper=draft.most_from_origin(i))

    def _add_stocks(self) -> None:
        line = self.line
        cuts = self.order.cuts
        spans = range(len(cuts) - 1)
        drawn: dict[tuple[int, str, int], list[int]] = defaultdict(list)
        for (k, i, span), columns in self._injected.items():
            drawn[k, self.draft.batches[i].product, span] += columns
        for (k, p), supply in line.supply.items():
            so_far: list[int] = []
            for span in spans:
                so_far = self._add_up(so_far, drawn[k, p, span], supply[cuts[span + 1]])
                overflows = line.overflows.get((k, p))
                for level, price in (
                    claim_levels(overflows, *cuts[span : span + 2]) if overflows else ()
                ):
                    self.row([*so_far, self.column(price)], lower=level)

    def _add_tanks(self) -> None:
        line = self.line
        cuts = self.order.cuts
        for (k, p), levels in _levels(line, cuts).items():
            so_far: list[int] = []
            for span in range(len(cuts) - 1):
                room = line.room[k, p][cuts[span + 1]]
                so_far = self._add_up(so_far, self._delivered[k, p, span], room)
                for need, price in levels[span]:
                    self.row([*so_far, self.column(price)], lower=need)

    def _add_up(self, so_far: list[int], more: list[int], ceiling: float) -> list[int]:
        if not more:
            return so_far
        running = self.column(upper=ceiling)
        self.row([*so_far, *more], (running, -1.0), lower=0, upper=0)
        return [running]

    def timetable(self, values: Floats) -> Timetable:
        """Return the solution slot by slot. Each span's idle slots come at its end."""
        line = self.line
        cuts = self.order.cuts
        solved: list[float] = values.tolist()
        slots: list[Slot] = []
        for block, count, columns in zip(
            self.order.blocks, self.slot_columns, self.step_columns, strict=True
        ):
            steps = [
                at.solved(step, solved)
                for step, at in zip(block.steps, columns, strict=True)
                if solved[at.hours] > NOTHING / 10
            ]
            slots += [Slot()] * (cuts[block.span] - len(slots))
            slots += [Slot(block.pumping, part) for part in sliced(steps, round(solved[count]))]
        slots += [Slot()] * (line.slots - len(slots))
        violation = sum(solved[column] for column in self.violations)
        return Timetable(self.draft, tuple(slots), violation if violation > 10 * NOTHING else 0.0)
