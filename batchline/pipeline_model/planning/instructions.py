"""Instructions: what a scheduler would write down, and what the search changes.

Each source has a list of runs that covers the horizon. Each batch has advice for each station.
Any instructions will do: the dispatcher follows them as far as the rules allow.

A batch gets its number only when it is dispatched. So advice is kept in *rows*: one for each batch
of the opening line fill, and one for each run, which goes to the batch that the run starts.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Ints
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.compiled import (
    Table,
    compiled,
    copy,
    duplicate,
    inlined,
    table,
)

# A source's list has room for a run in every slot. On a horizon of very many slots, it has room for
# so many runs, or so many a day if that is more.
MAX_RUNS = 400
MAX_RUNS_A_DAY = 8
SPARE_RUNS = 40  # more, for the moves to work in
# The last row of advice but one, which no run uses. It is for the plugs and buffers that the
# dispatcher adds. The last would have the index -1, which stands for no row at all.
PLAIN_ROW = -2
NO_HOST = -1

# How a run spreads its volume over its slots.
STEADY = 0  # at one rate
SLOWS = 1  # at the lowest rate in the slots with the highest tariff
STOPS = 2  # not at all in the slots with the highest tariff
ECONOMIC = 3  # so that one more unit would take as much energy cost in each

# Whether a batch enters a segment.
AS_NEEDED = 0
SKIP = 1
ENTER = 2


class Run:
    """One source pumps so much of one product, from the end of its last run to a slot boundary.

    A run that is held up goes on past its end, and the next one catches up.
    """

    end: int
    product: int
    volume: float  # 0 to stand
    row: int  # of the advice for the batch that it starts
    pattern: int  # STEADY, SLOWS, STOPS or ECONOMIC
    alongside: bool  # the sources upstream go on pumping meanwhile
    host: int  # the row of the batch that a mid-line source is to top up, or to start one behind
    flips_rounding: bool  # its batch is not rounded where that is usual, or the other way round


class Advice:
    """What to do with one batch in one segment, and at the station where that ends."""

    extra_need: float  # the depot asks for so much more than its need
    depot_bias: float  # the depot gets so much more than the sharing gives it
    branch_bias: float  # the same for the segment, if it is a branch's first
    route: int  # AS_NEEDED, SKIP or ENTER
    draw_rate: float  # the depot draws at least so fast, where the line allows
    draws_last: bool  # and after the line, if the stream cannot be split
    keeps_within_room: bool  # the biases hold only as far as the tanks beyond have room
    flips_rounding: bool  # as for a run. A parcel is usually rounded if it goes into a tank.


class Instructions(NamedTuple):
    """The runs of all sources, and the advice. The first rows are for the opening batches."""

    runs: Table[Run]  # by source and index in its list
    counts: Ints  # by source: the length of its list
    advice: Table[Advice]  # by row and segment

    def duplicate(self) -> Instructions:
        """Return a copy that shares nothing with these."""
        return Instructions(duplicate(self.runs), self.counts.copy(), duplicate(self.advice))


class PlannedRun(NamedTuple):
    """A run as a proposal writes it."""

    end: int
    product: int
    volume: float
    pattern: int = STEADY
    alongside: bool = False
    host: int = NO_HOST  # a batch: an opening one, or one that another planned run names
    batch: int = NO_HOST  # any number above those of the opening batches
    flips_rounding: bool = False


def opening_batches(line: Line) -> list[str]:
    """Return the names of the batches in the line fill, in the order of their numbers and rows."""
    return list(dict.fromkeys(batch.name for batch in line.problem.linefill))


def max_runs(line: Line) -> int:
    """Return the room in each source's list."""
    days = ceil(line.problem.hours / 24)
    room = max(MAX_RUNS, MAX_RUNS_A_DAY * days + len(line.problem.fixed_batches))
    return min(line.slots, room) + SPARE_RUNS


def standing_still(line: Line) -> Instructions:
    """Return instructions in which no source pumps."""
    sources = len(line.sources)
    opening = len(opening_batches(line))
    runs = table(Run, sources, max_runs(line))
    for source in range(sources):
        runs[source, 0].end = line.slots
        runs[source, 0].host = NO_HOST
        runs[source, 0].row = opening + source
    advice = table(Advice, opening + sources * max_runs(line) + 2, line.last)
    return Instructions(runs, np.ones(sources, np.int64), advice)


def rewrite(
    instructions: Instructions, opening: int, first: int, planned: Sequence[Sequence[PlannedRun]]
) -> dict[int, int]:
    """Replace each source's runs from a slot on, and return the row that each batch gets.

    Each source's new runs must reach the horizon's end.
    """
    runs, counts, advice = instructions
    for source in range(len(counts)):
        counts[source] = run_at(instructions, source, first - 1) + 1 if first else 0
        if first:
            _cut_short(instructions, source, first)
    used = {runs[source, n].row for source, count in enumerate(counts) for n in range(count)}
    free = (row for row in range(opening, advice.shape[0]) if row not in used)
    rows = {batch: batch for batch in range(opening)}
    guests = []
    for source, own in enumerate(planned):
        room = runs.shape[1] - counts[source] - 1
        for given in own[:room]:
            if given.end <= start_of(instructions, source, counts[source]):
                continue
            run = runs[source, counts[source]]
            run.end = given.end
            run.product = given.product
            run.volume = given.volume
            run.pattern = given.pattern
            run.alongside = given.alongside
            run.flips_rounding = given.flips_rounding
            run.row = next(free)
            np.asarray(advice)[run.row] = 0
            if given.volume and given.batch != NO_HOST:
                rows.setdefault(given.batch, run.row)
            guests.append((run, given.host))
            counts[source] += 1
        runs[source, counts[source] - 1].end = own[-1].end
    for run, host in guests:
        run.host = rows.get(host, NO_HOST)
    return rows


def _cut_short(instructions: Instructions, source: int, end: int) -> None:
    index = instructions.counts[source] - 1
    start = start_of(instructions, source, index)
    run = instructions.runs[source, index]
    run.volume *= (end - start) / (run.end - start)
    run.end = end


@inlined
def start_of(instructions: Instructions, source: int, index: int) -> int:
    """Return the first slot of a run."""
    return instructions.runs[source, index - 1].end if index else 0


@inlined
def run_at(instructions: Instructions, source: int, slot: int) -> int:
    """Return the index of the run that covers a slot, or of the last."""
    index = 0
    while index < instructions.counts[source] - 1 and instructions.runs[source, index].end <= slot:
        index += 1
    return index


@compiled
def copy_instructions(into: Instructions, source: Instructions, opening: int) -> None:
    """Copy all that is in use."""
    copy(into.counts, source.counts)
    rows = opening
    for number in range(len(source.counts)):
        for index in range(source.counts[number]):
            into.runs[number, index] = source.runs[number, index]
            rows = max(rows, source.runs[number, index].row + 1)
    for row in range(rows):
        copy(into.advice[row], source.advice[row])
    copy(into.advice[PLAIN_ROW], source.advice[PLAIN_ROW])
