"""The planner's tuning. None of it can make a plan invalid, or touch a bound."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from batchline.pipeline_model.problem import Problem

MIN_RESTART_TRIES = 20_000
RESTART_TRIES_A_SEGMENT_DAY = 140


@dataclass(frozen=True)
class Parameters:
    """A *weight* is the share of its true cost at which what is missed is counted.

    A low weight lets the search pass through plans that leave a tank dry, on its way from one good
    sequence of batches to another.
    """

    # Starts, and the race between them
    proposing_share: float = 0.1  # of a chain's effort
    crossing_share: float = 0.0  # of the proposals build on the assumptions of a good one
    racing_share: float = 0.25
    racers: int = 8
    bold_weight: float = 0.02  # half the racers are chosen at it, as the cheapest if mended
    race_weight: float = 0.15
    race_weight_growth: float = 1.0  # from each round to the next
    beam_width: int = 200
    restart_tries: float = inf  # a chain with more effort starts afresh after about so many

    # Annealing. A *heat* is a temperature, as a share of the mean cost of one run.
    hot: float = 0.015  # in the race, and as the cooling begins
    cold: float = 3e-4  # as it ends
    missed_heat: float = 3.0  # the worst single miss counts so many times in the cost of the runs
    first_weight: float = 0.3  # as the cooling begins. It rises to 1.
    strict_weight: float = 0.5  # in place of any lower weight, on a line that is hard to serve
    slack: float = 0.0005  # of the cost: a try may miss so much more before it is given up
    leeway: float = 0.3  # and also this share of the worst single miss that comes later on

    # A miss may count for so much more while its product is still far from the tank. That leads out
    # of some dead ends and into others, so each chain draws one of these.
    distance_weights: tuple[float, ...] = (0.0, 1.0)

    # Where nearly all the cost is for interfaces, the order of the batches matters most, and one
    # change to it costs much. These numbers are multiplied by the square of that share of the cost.
    reordering: float = 9.0  # the runs are reordered so many times more often
    interface_heats: tuple[float, ...] = (7.0, 35.0)  # each chain draws a factor for its heat

    # The volume program
    refitting_share: float = 0.5  # of the cooling. 0 leaves it out.
    min_radius_hours: float = 2.0  # of the trust region: how far an arrival may shift
    max_radius_hours: float = 24.0
    loose_weight: float = 0.1  # times the present weight, for some annealing just before it

    # Systems. An *advance* is what a tree may count on beyond what its farms are planned to get.
    first_advance_hours: float = 12.0
    max_advance_hours: float = 24.0
    max_advance_batches: float = 6.0  # of each product's smallest, for a tree that misses much
    unlimited_share: float = 0.7  # of a chain's effort, for a pass with no limit on the advance
    tight_passes: int = 6  # where the trees get in each other's way. Otherwise there are two.

    # Long horizons
    kept_days: float = 42.0  # of each window
    overlap_days: float = 14.0  # more are planned, as a plan drains the tanks at its end


def suited_to(problem: Problem) -> Parameters:
    """Return the tuning for a problem that `with_aims` has returned.

    Where stocks have to be kept up, annealing seldom gets from one sequence of batches to a better
    one, since there is no stock to spare on the way. More of the effort then goes to the starts,
    and several short searches find more than one long one.
    """
    if not (problem.aims and problem.tanks):
        return Parameters()
    return Parameters(
        proposing_share=0.2,
        crossing_share=0.8,
        racers=12,
        restart_tries=max(RESTART_TRIES_A_SEGMENT_DAY * problem.segment_days, MIN_RESTART_TRIES),
        bold_weight=0.008,
        race_weight=0.04,
        race_weight_growth=1.8,
        racing_share=0.3,
        first_weight=0.2,
        hot=0.008,
        refitting_share=0.35,
    )
