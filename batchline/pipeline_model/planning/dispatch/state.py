"""The dispatcher's state: all that one slot hands on to the next.

Everything but the lots lies in one flat array, `State.memory`. So a slot can be taken back, or a
dispatch resumed from a checkpoint, by copying that array. Lots are only ever added, and the
segments' `head` and `tail` say which of them count, so they need no copy.

Positions along a segment are counted by `moved`, the volume that has gone through it since hour 0.
A lot whose front entered at `moved = front` reaches the station at `moved = front + volume`.
"""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.compiled import Table


class SegmentState:
    """A segment, and the station at its end."""

    moved: float
    rate: float
    kilowatts: float
    head: int  # the lot that is arriving at the station
    tail: int  # the lot that is entering the segment
    injected: float  # into the tail lot, by the segment's source, up to the last slot's end
    drawn_to: float  # `moved`, when the depot or a branch last took anything

    # Restarts. One is paid for once it has proven to be more than a flicker between two events.
    stopped_at: float
    started_at: float
    started_with: float  # `moved` then
    is_restart_unpaid: bool

    # The arriving batch, as `lots.place_marks` finds it. The three marks are values of `moved`.
    is_mixed: bool  # transmix is arriving
    next_mark: float  # at which clean product turns to transmix, or the other way round
    clean_end: float  # at which its last clean product will have arrived
    batch_end: float  # at which all of it will have arrived; infinite until another follows it

    # How `sharing` has divided that batch.
    is_shared: bool
    main_valve: int  # takes whatever the other valves leave
    draw_rate: float  # these two are copied from the depot's advice
    draws_last: bool
    is_in_lots: bool  # the depot is to take a multiple of the lot size


class ValveState:
    """One valve, and what it has taken and is to take of the arriving batch."""

    rate: float
    taken: float
    share: float  # what it is to have taken in the end
    previous_share: float  # the same before the batch was last shared again
    minimum: float  # what it must take if it takes any (rules 6 and 15)
    owed: float  # the clean product that it still needs to reach its minimums
    is_begun: bool  # the batch was already in the segment that it feeds
    last_rate: float  # as it was last set. It is not cleared when the next batch arrives.
    opened_at: float  # the hour at which it opened for this batch; infinite while it is shut
    closed_at: float
    opened_with: float  # `taken` when a delivery began that has yet to be paid for; else infinite


class SourceState:
    """Where a source stands in its instructions."""

    run_index: int
    pumped: float  # in that run
    rounding: float  # what it adds to that run's volume, to make the batch a round one
    may_overrun: bool  # it has just pumped or waited, so its run may go on past its end
    is_running: bool
    last_rate: float  # at which it last ran
    rate_changes: int  # the noticeable ones so far
    listed: int  # how many of the fixed batches it has started
    fixed_left: float  # what it has yet to pump of a batch whose volume is set; else infinite
    asked_plug: int  # a run that asks for a plug in front of the next batch, if there is one


class Lot:
    """The part of one batch that goes through one segment."""

    batch: int
    product: int
    row: int  # of the batch's advice
    front: float  # the segment's `moved` when it began to enter
    transmix: float  # so much of its front arrives mixed with the lot ahead
    minimum: float  # so much must enter before another may follow
    min_buffer: float  # so much must enter for it to keep a forbidden pair apart
    injected: float  # by the segment's source; known once another has followed
    arrived: int  # the slot in which it reached the station
    drawn: float  # by the depot there; known once it has gone by


class Tally:
    """The costs and counts so far."""

    cost: float  # of pumping, energy, interfaces, work and surplus
    missed: float  # the cost of all penalties, and of idling where that is not allowed
    distance: float  # that cost, each part weighted by how far its product still is from the tank
    handling: float  # the control room's work, in actions
    has_pump_changed: bool  # noticeably, as the present step began
    interfaces: float  # their part of the cost
    earliness: float  # each interface's cost, times the slots since it was made
    idle_slots: int  # counted only where the line may not idle. A schedule with any is invalid.
    batches: int  # which is also the number that the next new batch gets
    steps: int


class State(NamedTuple):
    """The line at one instant. The first five members are views of `memory`."""

    segments: Table[SegmentState]
    valves: Table[ValveState]
    sources: Table[SourceState]
    # By account and product: what has been delivered into tanks, or injected. An account is the
    # index of a depot, or the number of segments plus the index of a source.
    totals: Floats
    tally: Table[Tally]  # one record
    memory: Ints
    lots: Table[Lot]  # by order of entry and segment
