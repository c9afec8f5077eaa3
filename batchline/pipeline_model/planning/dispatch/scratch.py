"""The dispatcher's working space. Nothing in it outlives the slot in which it is worked out."""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.planning.compiled import Table


class SourcePlan:
    """What a source is to do in this slot. `pumps` decides it, and `run` may change the rate."""

    is_on: bool
    is_joining: bool  # it injects into the batch that is passing, and lets that go on passing
    is_waiting: bool  # for an interface to reach it, at which it can start a batch
    product: int
    row: int  # of the advice for the batch that it starts
    starts_batch: bool
    ends_round_batch: bool  # this is the last slot of a batch that is to be whole lots
    plug: int  # a product that it pumps first, if any
    plug_row: int
    plug_volume: float
    plug_end: float  # its segment's `moved` at which the plug is complete; infinite after that
    rate: float  # the rate that it aims for
    max_rate: float
    max_volume: float  # the most that it may pump in this slot, with the plug
    planned: (
        float  # what its runs have yet to add to the batch at its outlet, as of the slot's start
    )
    moved_before: float  # its segment's `moved` at the slot's start, plus all that has passed since
    attempts: int  # how often the slot has been taken back for this source


class Inflow:
    """The rates at which a segment can be fed at this instant. `ranges` works them out."""

    needs_review: bool  # an event has changed what the station's valves may do
    needs_setting: bool  # its valves have to be set again
    next_event: float  # an hour
    max_flow: float  # in this slot
    side_rate: float  # the rate that a side stream aims to add at the segment's start
    min_side_rate: float
    must_flow: bool  # some valve beyond has to stay open
    min_rate: float  # the rates that it can take at all
    max_rate: float
    min_wanted: float  # the rates that suit the valves which still want their batches
    max_wanted: float
    all_open_rate: float  # the lowest rate at which all of those can be open at once


class ValveOptions:
    """What a valve may do at this instant. `valves` decides it, and `ranges` adds the rates."""

    taken_before: float  # of the arriving batch, in earlier slots
    slot_room: float  # the most that it may take of that batch in this slot
    is_able: bool
    is_willing: bool
    is_bound: bool  # it has to stay open to reach a minimum
    max_stream_ratio: float  # and for that, the stream may be at most so many times its own rate
    next_mark: float  # `taken`, when it must be looked at again
    last_chance: float  # the segment's `moved`, after which it is too late to begin the batch
    floor_rate: float  # its own lowest rate, which is higher while a slot's minimum is unmet
    deadline_rate: float  # the rate that finishes its share while a delivery still counts
    must_flow: bool  # this and the rest are as in `Inflow`
    min_rate: float
    max_rate: float
    min_wanted: float
    max_wanted: float
    all_open_rate: float


class Demand:
    """What a segment and its station ask of the batch that is being shared. See `cover`."""

    is_open: bool  # the batch may get there
    is_optional: bool  # it enters only if something beyond needs it
    takes: bool  # the depot takes the product
    offset: float  # turns the tank's need since hour 0 into what it asks now
    max_depot: float
    surplus_weight: float  # the depot's weight when more is pumped than all tanks need
    ahead: float  # the same product that is in the segment, or will be injected there
    as_buffer: float  # what must enter the segment to keep the batch's neighbours apart
    min_volume: float  # the least and the most of the batch that can enter the segment
    max_volume: float
    depot: float  # what the depot asks, for the cover that is being tried
    asked: float  # the same for the segment
    beyond: float  # the same for all the segments that it feeds


class Quotas(NamedTuple):
    """Shares that the valves are to meet, in place of those that equal cover would give them."""

    shares: Floats  # by row of advice and valve; negative where there is none. It may have no rows.
    are_made_up: bool = False  # what a valve misses goes into its next quota of that product
    are_binding: bool = False  # they also hold when a batch is shared again, and set no bias


class Log(NamedTuple):
    """Each step between two events. A column is a valve, or after the valves a source."""

    hours: Floats  # by step: its start and its end
    rates: Floats  # by step and column, as are the others
    batches: Ints
    products: Ints
    notes: Ints  # for a valve, whether transmix is arriving; for a source, the index of its run


class Scratch(NamedTuple):
    """The working space of one dispatcher."""

    plans: Table[SourcePlan]
    inflows: Table[Inflow]  # by segment
    options: Table[ValveOptions]
    demands: Table[Demand]  # by segment
    safe_shares: Floats  # by valve: the largest share that the tanks behind it are sure to hold
    has_turn: Flags  # by source and slot: no source downstream has asked to pump alone
    backup: Ints  # the state's memory at the slot's start
    quotas: Quotas
    log: Log  # if it has no rows, nothing is logged
