"""The planner's tuning. None of it can make a plan invalid, or touch a bound."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """Work is counted on a clock that reads the same on every run, in about seconds."""

    # Rounds
    first_round_tries: int = 1500  # the work of the first round, in whole dispatches
    growth: float = 4.0  # from each round's work to the next's
    proposing: float = 0.1  # the share of a round's work for making starts
    racing: float = 0.25  # and for the race between the best of them
    racers: int = 8
    bold_weight: float = 0.02  # of what is missed, as a share of its cost, in choosing half of them
    race_weight: float = 0.15  # the same in the race
    beam_width: int = 200

    # Annealing
    hot: float = 0.015  # the first temperature of a round, as a share of the mean cost of a run
    cold: float = 3e-4  # and the last
    mending_heat: float = 0.003  # for a schedule that is nearly right
    first_weight: float = 0.3  # of what is missed, as the cooling begins
    least_weight: float = 0.5  # in place of any lower weight, on a line that is hard to serve
    slack: float = 0.0005  # of the cost: a try may miss so much more before it is given up
    hope: float = 0.3  # and also this share of the dearest single miss that comes later on
    missed_heat: float = 3.0  # in the temperature, that miss counts so many times its weight
    handling_price: float = 0.002  # of the cost of four hours' pumping, for each valve or pump move
    earliness: float = 0.0  # of an interface's cost, for each day that it comes before the end

    # The volume program
    refitting: float = 0.5  # its share of the work after the race. 0 leaves it out.
    least_radius_hours: float = 2.0  # of the trust region: how far an arrival may shift
    most_radius_hours: float = 24.0
    loosening: float = 0.1  # before it, what is missed may count for this share of its weight

    # Exact timing
    polishing: float = 0.45  # its share of a round's work, on a line with few due times

    # Systems
    first_hope_hours: float = 12.0  # at first, a tree counts on its farms being so far ahead
    most_hope_hours: float = 24.0  # later, on up to so much
    most_hope_batches: float = 6.0  # or, if it misses much, on so many more of each product
    system_growth: float = 6.0  # in place of `growth`, as each pass has much to set up
    ample_share: float = 0.7  # of a round, for a pass in which each tree counts on ample supply
    tight_passes: int = 6  # in a round, where the trees get in each other's way. Otherwise two.

    # Long horizons
    kept_days: float = 42.0  # of each window
    overlap_days: float = 14.0  # more are planned, as a plan drains the tanks at its end
