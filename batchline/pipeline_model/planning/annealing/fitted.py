"""Fits volumes to a sequence, and reads the draft and the hints from the solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from batchline.pipeline_model.planning.annealing.ledger import Ledger
from batchline.pipeline_model.planning.annealing.sequence import Sequence
from batchline.pipeline_model.planning.annealing.volumes import (
    DELIVER,
    INJECT,
    LEFT,
    PASS,
    Solved,
    VolumeProgram,
)
from batchline.pipeline_model.problem.draft import DUST, Draft, Volumes
from batchline.pipeline_model.solver.highs import Budget

Shortages = list[tuple[float, tuple[int, str, int]]]  # cost, and depot, product and period


@dataclass(frozen=True, eq=False)
class Fitted:
    """A sequence with its best volumes, and hints on what to change next."""

    sequence: Sequence
    draft: Draft
    cost: float
    strained: bool
    short: Shortages
    cramped: list[tuple[int, int]]  # segment and batch, where min_batch binds

    @property
    def shortage_cost(self) -> float:
        """The part of the cost for what is short or late."""
        return sum(cost for cost, _ in self.short)


def fit(ledger: Ledger, sequence: Sequence, budget: Budget, worth: float) -> Fitted | None:
    """None unless it costs `worth` or less."""
    program = VolumeProgram(ledger, sequence)
    solved = program.fit(budget, worth)
    return _Reading(program, solved).fitted() if solved else None


class _Reading:
    def __init__(self, program: VolumeProgram, solved: Solved) -> None:
        self.program, self.solved, self.line = program, solved, program.line
        self.lots, volumes = program.sequence.lots, solved.values[program.columns]
        self.moves = [(*program.keys[n], float(volumes[n])) for n in np.flatnonzero(volumes > DUST)]
        self.through = np.zeros((len(self.lots), self.line.last))  # by batch and segment
        self.flows = np.zeros((self.line.last, program.end + 1))
        for segment, opening in enumerate(program.sequence.opening):
            self.through[list(opening), segment] = list(opening.values())
        for kind, segment, batch, period, volume in self.moves:
            if kind in (INJECT, PASS):
                self.through[batch, segment] += volume
                self.flows[segment, period + 1] += volume
        self.used: list[int] = np.flatnonzero(self.through.any(axis=1)).tolist()

    def fitted(self) -> Fitted:
        kept = [i for i, lot in enumerate(self.lots) if i in self.used or not lot.is_free]
        sequence = Sequence(
            self.line,
            tuple(replace(self.lots[i], volumes=tuple(self.through[i].tolist())) for i in kept),
            tuple(tuple(accumulate(row)) for row in self.flows.tolist()),
        )
        cost, cramped = self.solved.cost, self._cramped(kept)
        return Fitted(sequence, self._draft(), cost, self._is_strained(), self._short(), cramped)

    def _cramped(self, kept: list[int]) -> list[tuple[int, int]]:
        return [
            (segment, kept.index(batch))
            for (segment, batch), (row, _) in self.program.minimums.items()
            if self.solved.duals[row] > 1e-6 and batch in kept
        ]

    def _draft(self) -> Draft:
        number = {batch: n for n, batch in enumerate(self.used)}
        volumes: dict[int, Volumes] = {INJECT: {}, DELIVER: {}, PASS: {}}
        for kind, station, batch, period, volume in self.moves:
            if kind != LEFT and batch in number:
                volumes[kind][station, number[batch], period] = volume
        batches = tuple(self.lots[batch].batch for batch in self.used)
        cuts, cost = self.program.ledger.cuts, self.solved.cost
        return Draft(
            self.line, batches, cuts, volumes[INJECT], volumes[DELIVER], volumes[PASS], cost
        )

    def _is_strained(self) -> bool:
        at = self.program.pointers
        unfinished = any(kind == LEFT and i < at[k][-1] for kind, k, i, _, _ in self.moves)
        return unfinished or bool(self.solved.values[self.program.strains].sum() > DUST)

    def _short(self) -> Shortages:
        return [
            (missing * price, account)
            for column, price, account in self.program.ledger.needs
            if (missing := self.program.upper[column] - self.solved.values[column]) > DUST
        ]
