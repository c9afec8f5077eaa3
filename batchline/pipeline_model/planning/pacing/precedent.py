"""What is left of an earlier plan, as the start of an allocation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation, balanced
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.planning.pacing.routing import by_demand, routed
from batchline.pipeline_model.planning.pacing.sequence import Given
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.operations import Operation

DUST = 1e-4  # on a line of volume 100


class Precedent:
    """Its batches are the line fill, the furthest downstream first, then the origin's new ones.

    A batch that a mid-line source started is left out, and is planned afresh.
    """

    def __init__(self, limits: Limits, operations: Sequence[Operation]) -> None:
        self.limits, self.line, self.operations = limits, limits.line, operations
        top_up, origin = self.line.problem.linefill[0], self.line.stations[0].name
        self.products, self.ends = {top_up.name: top_up.product}, {top_up.name: 0.0}
        for op in operations:
            if op.action == "inject" and op.station == origin:
                self.products[op.batch], self.ends[op.batch] = op.product, op.end_hour
        self.names = [batch.name for batch in self.line.opening.batches] + [*self.products][1:]
        self.injected, self.delivered, self.diverted = self._volumes()

    @property
    def runs(self) -> int:
        """How many the origin has, with the opening batch's top-up."""
        return len(self.products)

    def _volumes(self) -> Floats:
        """By batch and station. A diversion counts at the first station of its branch."""
        line, volumes = self.line, np.zeros((3, len(self.names), self.line.last + 1))
        place = {name: number for number, name in enumerate(self.names)}
        for op in self.operations:
            station = line.problem.station_index[op.station]
            if op.action == "divert" and op.line in line.network.lines:
                station = line.network.along(op.line)[0].downstream
            if op.batch in place:
                action = ("inject", "deliver", "divert").index(op.action)
                volumes[action, place[op.batch], station] += op.volume
        return volumes

    @cached_property
    def _flows(self) -> tuple[Floats, Floats, Floats]:
        """By batch and segment: what is passed into it, what reaches its end, and what is left."""
        line = self.line
        passed, arrived, left = np.zeros((3, len(self.names), line.last))
        for segment in line.network.segments:
            number, station = segment.number, segment.upstream
            if segment.is_diversion:
                passed[:, number] = self.diverted[:, segment.downstream]
            elif station:
                branches = [s.downstream for s in line.network.outlets(station) if s.is_diversion]
                taken = self.delivered[:, station] + self.diverted[:, branches].sum(axis=1)
                passed[:, number] = np.maximum(arrived[:, station - 1] - taken, 0.0)
            entered = passed[:, number] + self.injected[:, station] * (not segment.is_diversion)
            through = entered.copy()
            through[: len(line.opening.batches)] += [
                line.opening.contents[number].get(batch, 0.0) for batch in line.opening.batches
            ]
            arrived[:, number] = np.clip(entered.sum() - np.cumsum(through) + through, 0, through)
            left[:, number] = through - arrived[:, number]
        return passed, arrived, left

    def given(self, runs: int) -> Given:
        """The origin's first so many runs. The last of them may take any volume."""
        volumes = self.injected[len(self.line.opening.batches) - 1 :, 0].tolist()
        *whole, last = list(zip(self.products.values(), volumes, strict=True))[:runs]
        return [*whole, (last[0], None)]

    def followed(self, start: Allocation, runs: int) -> Allocation:
        """A start that begins with those runs, on the earlier plan's routes, shares and clock."""
        routes = start.routes
        is_known = routes.uses[:, 0] | [batch.opening is not None for batch in routes.batches]
        own = np.flatnonzero(is_known)[: len(self.line.opening.batches) + runs - 1]
        injected, wishes = start.injected.copy(), routes.uses.copy()
        passed, arrived, left = (flows[: len(own)] for flows in self._flows)
        injected[own[:-1], 0] = self.injected[: len(own) - 1, 0]
        for segment in self.line.network.segments[1:]:
            upstream = [s.number for s in self.line.network.path_to(segment.upstream)]
            has_gone_by = left[:, upstream].sum(axis=1) < DUST
            has_gone_by[-1] = False
            wishes[own[has_gone_by], segment.number] = passed[has_gone_by, segment.number] > DUST
            if not segment.is_diversion:
                earlier = self.injected[: len(own), segment.upstream]
                injected[own[has_gone_by], segment.upstream] = earlier[has_gone_by]
                wishes[own[earlier > 0], segment.number] = True
        routes = routed(self.limits, routes.batches, wishes, routes.uses.argmax(axis=1).tolist())
        for source in self.line.sources:
            injected[:, source] *= routes.may_inject(source)
        guessed = by_demand(routes, injected, self._progress(start.progress, injected.sum(), runs))
        # What had not yet reached a station is shared there by demand.
        to_come = 1 - arrived / np.maximum(guessed.through[own], DUST)
        to_come = np.column_stack([np.zeros(len(own)), to_come.clip(0.0)])
        delivered, sent = guessed.delivered.copy(), guessed.passed.copy()
        delivered[own] = self.delivered[: len(own)] + delivered[own] * to_come
        sent[own] = (
            passed + sent[own] * to_come[:, [s.upstream for s in self.line.network.segments]]
        )
        return balanced(replace(guessed, delivered=delivered, passed=sent))

    def _progress(self, forecast: Floats, total: float, runs: int) -> Floats:
        """The earlier plan's until those runs end, and then at the forecast's pace."""
        hours = np.arange(self.line.slots + 1) * self.line.slot_hours
        end = [0.0, *self.ends.values()][runs - 1]
        progress = np.zeros(len(hours))
        for op in self.operations:
            if op.action == "inject":
                times = op.start_hour, op.end_hour
                progress += np.interp(np.minimum(hours, end), times, (0.0, op.volume))
        later = np.maximum(forecast - np.interp(end, hours, forecast), 0.0)
        return np.asarray(progress + later * max(total - progress[-1], 0.0) / max(later[-1], DUST))
