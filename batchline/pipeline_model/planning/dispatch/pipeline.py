"""The line as the dispatcher sees it: its limits, and its state at one instant.

Segments are numbered so that all that lies beyond one follows it without a gap. A station goes by
the number of the segment that ends at it.
"""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.planning.compiled import Table

NONE = -1  # in place of a number
DUST = 1e-8  # a volume that is only rounding, on a line that holds 100
CRUMB = 2e-5  # so little of a share is not worth a step, and the replay forgives it
INSTANT = 1e-10  # the same for hours


class Segment:
    """A segment, and the station at its end."""

    feeder: int  # the segment just upstream
    inlet: int  # the valve that lets product in from there
    source: int  # the source that pumps into it
    line: int
    beyond: int  # the first segment that is not fed through it
    depot: int  # the station's first valve
    end_valve: int  # the one after its last
    onward: int  # its valve along its own line
    is_branch: bool  # it is a branch's first
    cuts_transmix: bool
    has_slot_minimum: bool
    splits_evenly: bool  # each valve keeps its proportion of the stream, which takes least energy
    first_parcel: int  # the first lot that rule 15 holds for
    volume: float
    min_flow: float
    least_tail: float  # no valve can take less of a batch in a slot

    moved: float  # the volume that has gone through since hour 0
    rate: float
    kilowatts: float
    stopped_at: float
    restart_due: bool  # it has begun to move, and has yet to pay for that
    started_at: float
    started_with: float  # `moved` then
    head: int  # the lot that is arriving at the station
    tail: int  # the lot that is entering
    injected: float  # by its source, into the tail
    drawn_to: float  # `moved`, when the depot or a branch last took anything

    is_shared: bool  # the arriving batch has been shared among the valves
    main: int  # the valve that takes what the others leave
    draw_rate: float  # these two are the advice for the depot
    draws_last: bool
    is_mixed: bool  # transmix is arriving
    mark: float  # `moved`, when what arrives will next change
    clean_end: float  # `moved`, when the last clean product of the batch will have arrived
    batch_end: float  # the same for all of it

    is_stale: bool  # an event has changed what its valves may do
    is_changed: bool  # its valves have to be set again
    next_event: float  # an hour
    max_flow: float  # in this slot
    joined: float  # the rate that a side stream aims to add at its start, in this slot
    least_joined: float
    must_flow: bool
    wanted_least: float  # the rates that suit the valves which still want their batches
    wanted_most: float
    ample: float  # the lowest rate at which all of those can be open at once
    least: float  # the rates that it can take at all
    most: float


class Valve:
    """One way out of a station: into its depot, along its line, or into a branch."""

    outlet: int  # the segment that it feeds
    min_rate: float
    slot_least: float  # rule 9
    slot_most: float
    stretch: float  # so much of a batch may have to go by while it takes one unit

    rate: float
    closed_at: float
    opened_with: float  # `taken` when a delivery began that has yet to be paid for; else infinite
    taken: float  # of the arriving batch
    taken_before: float  # of that batch, in earlier slots
    slot_room: float  # the most of that batch in this slot
    share: float  # of that batch, in all
    planned: float  # its share before the present sharing
    safe: float  # the largest share that the tanks behind it can be trusted to hold
    hurry: float  # the rate that finishes it while it still counts
    minimum: float  # what it must take of that batch, if it takes any (rules 6 and 15)

    is_begun: bool  # the batch was already in the segment that it feeds

    is_able: bool
    is_willing: bool
    is_bound: bool  # it has to stay open to reach a minimum
    pace: float  # and for that, the stream may be at most so many times its own rate
    must_flow: bool  # it is bound, or a valve beyond it is
    owed: float  # of the batch's clean product, to reach its minimums
    mark: float  # `taken`, when it must be looked at again
    last_chance: float  # the segment's `moved`, after which it is too late to open
    floor: float  # its lowest rate now
    wanted_least: float
    wanted_most: float
    ample: float
    least: float
    most: float


class Source:
    """A station that injects."""

    segment: int
    feeder: int  # the segment that ends at it
    opening_product: int  # the one at its outlet at hour 0
    is_fed: bool  # from a farm, for whose product it waits
    can_join: bool  # it may inject into the batch that is passing
    min_rate: float
    max_rate: float

    place: int  # of its present run
    pumped: float  # in that run
    listed: int  # how many of the fixed batches it has started
    fixed_left: float  # what it has yet to pump of a fixed batch with a volume
    last_rate: float
    is_patient: bool  # in the last slot it pumped, or was only waiting for its turn or the line

    is_on: bool
    is_joining: bool  # and lets that batch go on passing
    is_waiting: bool  # for an interface, at which to start a batch
    product: int
    row: int
    starts: int  # the batch that it starts in this slot
    rate: float  # the one that it aims for
    top_rate: float  # in this slot, for its product
    allowance: float  # the most that it may pump in this slot
    planned: float  # what its runs have yet to add to the batch at its outlet
    moved_before: (
        float  # its segment's `moved` at the slot's start, and all that has passed it since
    )
    attempts: int


class Lot:
    """The part of one batch that goes through one segment."""

    batch: int
    product: int
    row: int  # of its advice
    front: float  # the segment's `moved` when it began to enter
    mixed: float  # so much of its front arrives as transmix
    minimum: float  # so much must enter before another may follow (rule 6)
    injected: float  # by the segment's source; known once another has followed
    arrived: int  # the slot in which it reached the station
    drawn: float  # by the depot there; known once it has gone by


class Product:
    """A product and the sizes of its batches."""

    min_batch: float
    max_batch: float
    most_mixed: float  # the most transmix that it can have at one end


class Interface:
    """What happens when one product follows another."""

    cost: float
    mixed: float  # on each side
    is_forbidden: bool


class PowerPiece:
    """A straight piece of a segment's power curve."""

    top_flow: float  # infinite for the last
    intercept: float  # the kilowatts that it would give at no flow
    slope: float


class FixedBatch:
    """One row of the scheduler's own sequence."""

    product: int
    volume: float  # infinite if it has none


class Claim:
    """Each unit by which a running total is below a level at a slot's end costs a price."""

    account: int  # a segment, or after the segments a source
    product: int
    level: float
    price: float
    skip: int  # the next claim on another total. Those between have lower levels.


class Tally:
    """The costs and counts so far."""

    cost: float  # of pumping, energy, interfaces and work
    missed: float  # the cost of what is late, short, overflowing, below an end stock, or idle
    handling: float  # deliveries, restarts and changes of a pump's rate
    interfaces: float  # that part of the cost
    earliness: float  # each interface's cost, times the slots since it was made
    idle_slots: int  # only where the line may not idle. A schedule with any is invalid.
    batches: int
    steps: int


class State(NamedTuple):
    """All that changes as the line runs. The first five are views of `memory`."""

    segments: Table[Segment]
    valves: Table[Valve]
    sources: Table[Source]
    totals: Floats  # by account and product: delivered into tanks, or injected
    tally: Table[Tally]  # one record
    memory: Ints
    lots: Table[Lot]  # by order of entry and segment. Lots are only added, so none is saved.


class Limits(NamedTuple):
    """What the case allows, and what it charges."""

    slot_hours: float
    shortest_break: float  # hours; a shorter one does not end a delivery, nor stop a segment
    tolerance: float  # a smaller volume is no delivery
    delivery_cost: float
    restart_cost: float
    allow_idle: bool
    idle_price: float  # of a slot, where the line may not idle
    simultaneous: bool
    max_flow: Floats  # by slot and segment; 0 in an outage
    max_draw: Floats  # by slot, depot and product
    max_pump: Floats  # by slot, source and product
    shape: Floats  # by slot: the economic rate, as a share of the mean
    power: Table[PowerPiece]  # by segment, in order of flow
    power_price: Floats  # by slot and segment
    unit_energy: float  # the usual cost of the energy for one unit
    room: Floats  # by slot, depot and product: the most that may have been delivered
    parcel: Floats  # by depot and product: the least that it takes of a batch
    deadline: Floats  # by depot and product: the last hour at which a delivery settles in time
    tariff: Floats  # by source and slot; infinite in an outage
    price: Floats  # by source and product
    usual_price: Floats  # the same with energy, less what the unit is then worth
    worth: Floats  # by depot and product: what the search credits for each unit delivered
    supply: Floats  # by slot, source and product: the most that may have been injected
    products: Table[Product]
    interfaces: Table[Interface]  # by leading and trailing product
    fixed: Table[FixedBatch]
    opening_minimum: Floats  # by opening batch and segment (rule 6)
    opening_injected: Floats  # by opening batch (rule 12)
    opening_contacts: Flags  # by line, leading and trailing opening batch
    claims: Table[Claim]  # in order of their slots
    first_claim: Ints  # by slot
