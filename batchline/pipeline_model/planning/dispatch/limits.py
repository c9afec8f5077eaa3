"""The dispatcher's settings: the shape of the line, what the case allows, and what it charges.

`layout` fills these once for a line. Nothing writes to them afterwards, so threads can share them.
Volumes are scaled so that the line holds 100.
"""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.planning.compiled import Table

NONE = -1  # in place of an index
EPSILON = 1e-8  # a volume or a rate that is only floating-point rounding
SIZE_TOLERANCE = 1e-7  # a minimum size that is missed by less counts as met
NEGLIGIBLE = 2e-5  # so little of a share is not worth an event, and the replay forgives it


class SegmentLimits:
    """A segment, and the station at its end.

    The station's valves are numbered in a row: first the depot's, then one for each segment that
    leaves the station. A station that takes nothing has a depot valve too, which never opens.
    """

    feeder: int  # the segment just upstream
    inlet_valve: int  # the valve that lets product in from there
    source: int  # the source that pumps into this segment
    line: int
    subtree_end: int  # the first segment that is not fed through this one
    depot_valve: int
    valves_end: int  # the index after the station's last valve
    onward_valve: int  # the valve along the station's own line; NONE at a line's end
    is_branch: bool  # it is the first segment of a branch
    cuts_transmix: bool
    has_slot_minimum: bool  # rule 9 gives one of the station's valves a minimum for each slot
    opening_tail: int  # the last of the lots that are in the segment at hour 0
    first_parcel: int  # the first lot that rule 15 holds for
    opening_parcel: float  # what the depot took of the first lot before hour 0
    volume: float
    min_flow: float
    min_slot_volume: float  # no valve of the station can take less of a batch in a slot


class ValveLimits:
    """One way out of a station: into its depot, along its line, or into a branch."""

    outlet: int  # the segment that it feeds; NONE for a depot
    min_rate: float
    min_slot_volume: float  # rule 9
    max_slot_volume: float
    # A valve that is too slow to carry the stream alone needs others open beside it. So much of a
    # batch may then have to go by while it takes one unit. For any other valve this is 1.
    stretch: float


class SourceLimits:
    """A station that injects."""

    segment: int  # the segment that it pumps into
    feeder: int  # the segment that ends at it; NONE for the origin
    is_fed_by_farm: bool
    is_side_stream: bool
    min_rate: float
    max_rate: float


class Product:
    """A product and the sizes of its batches."""

    min_batch: float
    max_batch: float
    min_buffer: float
    max_transmix: float  # the most of a batch that can be mixed with the batch behind it
    plug_volume: float  # the usual size of a plug of it at the origin; 0 if it makes no plugs
    real_product: int  # what it really is, if it stands for a segregated batch; else itself
    is_segregated: bool
    is_listed: bool  # its real product has a row among the fixed batches


class Interface:
    """What happens when one product follows another."""

    cost: float
    transmix: float  # on each side of the interface
    is_forbidden: bool
    plug: int  # the product that the origin puts between the two, if a plug is needed or cheaper
    changeover: float  # the cost with that plug; infinite if the two need a whole batch between


class PowerPiece:
    """A straight piece of a segment's power curve."""

    max_flow: float  # infinite for the last piece
    intercept: float  # the kilowatts that it would give at no flow
    slope: float


class FixedBatch:
    """One row of the scheduler's own sequence."""

    product: int
    volume: float  # infinite if the row gives none


# The kinds of penalty
OWED = 0  # the price is for each unit by which a total is below the level
FLAT = 1  # it is paid once if the total is below the level at all
LOW_MARGIN = 2  # as OWED, but the product is not yet missed
HIGH_MARGIN = 3  # the level is for the total's negative, so the price is for each unit too many


class Penalty:
    """A price that is paid at a slot's end, if a running total has missed a level.

    Orders, safety stocks, end stocks, margins and overflows are all stated in this form.
    """

    account: int  # see `State.totals`
    product: int
    kind: int
    level: float
    price: float
    next_total: int  # the next penalty on another total. Those in between have lower levels.


class ControlRoom:
    """What makes a plan easy to carry out. See `work`. Without aims, all of it is 0."""

    is_minded: bool
    lot_size: float
    lot_tolerance: float
    rounds_batches: bool  # unless a run says otherwise
    noticeable_change: float  # as a share of a rate
    min_opening_hours: float
    rate_margin: float  # a valve opens at so many times the rate that would just finish its share
    horizon_slots: int
    max_pump_changes: int  # of each pump, within the horizon

    # As how many actions each task counts
    pump_change: float
    excess_pump_change: float
    valve_change: float
    dribble: float
    odd_batch: float
    odd_parcel: float


class Limits(NamedTuple):
    """All of a line's settings."""

    segments: Table[SegmentLimits]
    valves: Table[ValveLimits]
    sources: Table[SourceLimits]
    products: Table[Product]
    interfaces: Table[Interface]  # by leading and trailing product
    fixed: Table[FixedBatch]  # a list that repeats is written out as often as it could be needed
    is_list_whole: bool  # the origin starts no batch that is not in the list
    forbids_top_up: bool  # nor adds more to the opening batch than it must
    real_products: int  # how many there are. They have the first numbers.
    control_room: Table[ControlRoom]  # one record
    slot_hours: float
    shortest_break: float  # hours; a shorter one does not end a delivery, nor stop a segment
    tolerance: float  # a smaller volume is no delivery
    allow_idle: bool
    simultaneous: bool
    has_power: bool

    # Rates and volumes
    max_flow: Floats  # by slot and segment; 0 in an outage
    max_draw: Floats  # by slot, depot and product
    max_pump: Floats  # by slot, source and product
    room: Floats  # by slot, depot and product: the most that may have been delivered
    supply: Floats  # by slot, source and product: the most that may have been injected
    is_taken: Flags  # by segment and product: some depot from there on takes it
    is_wanted: Flags  # the same, but not where it could only be a surplus, and can be kept out
    min_parcel: Floats  # by depot and product: the least that a plan gives it of a batch
    deadline: Floats  # by depot and product: the last hour at which a delivery settles in time
    economic_rate: Floats  # by slot: the rate that takes least energy, as a share of the mean

    # Costs
    price: Floats  # by source and product
    tariff: Floats  # by source and slot; infinite in an outage
    power: Table[PowerPiece]  # by segment, in order of flow
    power_price: Floats  # by slot and segment
    unit_energy: float  # the usual cost of the energy that moves one unit
    credit: Floats  # by depot and product: what the search credits for each unit delivered
    net_price: Floats  # by source and product: the price with energy, less that credit
    delivery_cost: float
    restart_cost: float
    rate_change_cost: float
    paid_rate_change: float  # as a share of the rate: a smaller change costs nothing
    surplus_price: float
    surplus_level: Floats  # by depot and product: where surplus begins; infinite with tanks
    idle_price: float  # of a slot, where the line may not idle
    penalties: Table[Penalty]  # in order of their slots
    first_penalty: Ints  # by slot

    # The opening line fill. Its batches have the first numbers.
    opening_product: int  # at the origin
    opening_pumped: float  # what the origin pumped of that batch before hour 0
    opening_minimum: Floats  # by batch and segment: what must enter before the next (rule 6)
    opening_buffer: Floats  # the same, for the batch to be a buffer
    opening_barred: Flags  # by segment and product: it may follow the last lot only as a buffer
    opening_injected: Floats  # by batch (rule 12)
    opening_contacts: Flags  # by line, leading and trailing batch
