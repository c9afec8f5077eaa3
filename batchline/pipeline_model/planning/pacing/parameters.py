"""The planner's tuning. None of it can make a plan invalid, or touch a bound."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Reaches and margins are hours of a segment's mean flow."""

    period_hours: float = 24.0  # between the times at which the volume program sees the line
    least_periods: int = 8
    ramp_hours: float = 24.0  # an order is smoothed over at most this long before it is due
    optimism: float = 0.25  # the share of that ramp which timing deliveries exactly wins back
    first_reaches: tuple[float, ...] = (14.0, 8.0, 5.0)  # of the programs on smoothed orders
    edit_reaches: tuple[float, ...] = (14.0, 8.0)  # the same, after an edit
    exact_reaches: tuple[float, ...] = (4.0, 2.5)  # of those on the orders as they are due
    hurried_penalty: float = 0.01  # of the cost: with less missed, a hurried pacer skips programs
    pinned_reach: float = 1.5  # of the first with slots fixed
    least_reach: float = 0.2
    friction: float = 0.003  # of the pumping cost, on each unit by which those move a total
    tariff_reach: float = 3.0  # those two where tariffs differ, as volume has far to move
    tariff_friction: float = 0.001
    stretch: float = 0.01  # of the pumping cost, for each unit by which a batch ends later
    usual_fill: float = 0.42  # of all tanks' working room, day after day
    holding: float = 0.01  # of the pumping cost, for each unit above that in each period
    pinned_rounds: int = 14
    rough_rounds: int = 2  # the same, for an early sequence that misses much
    idle_rounds: int = 5  # of those in a row that gain nothing, before another sequence is tried
    spare_programs: int = 8  # more at the same reach, while they mend much
    costly_tanks: int = 100  # from so many on a program takes seconds, and there are no spare ones
    margin: float = 0.5  # kept from each tank limit, as a share of the reach
    steady_margin_hours: float = 3.0  # more, where the limit moves in every slot
    spare_slot: float = 0.02  # of a slot's volume, left free in each run of a large line
    lone_slot: float = 5.0  # times that, in a run of one slot: a little more would fill no two
    spare_rate: float = 0.97  # the share of each top rate that is planned with
    lost_slots: float = 0.4  # by each run, to whole slots
    slowest: float = 0.55  # of the top rate: lowest flows must hold down to this pump rate
    headroom: float = 1.35  # times the lowest speed: the least that valves may slow the pump to
    sliver_hours: float = 0.02  # the least delivery, in hours of its inlet's mean flow
    small_fault: float = 0.1  # of a line that holds 100: a stricter clock may well avoid it
    far_behind: float = 1.005  # a clock that costs so many times a lenient one
    speeding_price: float = 10.0  # times the pumping cost, for a slot that a clock overfills
    overfill_price: float = 1.0  # the same for a tank, in each slot
    clock_steps: int = 8  # the volumes that a slot may pump
    clock_band_hours: float = 20.0  # how far the clock may stray from the volume program's
    beam_width: int = 300
    wary_hours: float = 8.0  # of first slack in the beam search, for branches and for end stocks
    learning_hours: float = 1500.0  # of slack for a tank, times its share of a plan's cost
    learning_share: float = 2.0  # more for a tank, times what it lacked at the end
    thinnings: int = 4  # tries at leaving batches out of a new sequence, on a branched line
    near_gain: float = 1e-3  # what a round must save, once the clock costs what the volumes promise
    ceiling_hours: float = 4.0  # the most slack that it keeps from the top of a tank
    thinning_hours: tuple[float, float] = (-4.0, 8.0)  # the range of slack, when batches are cut
    ample_batch: float = 1.1  # times min_batch, as valves give a branch a little more or less
    missed_price: float = 0.25  # in the beam search, as a share of the backorder cost


TUNING = Parameters()
