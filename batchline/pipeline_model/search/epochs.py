"""How long each epoch of the search is, and when the search has made enough of them.

Each epoch is four times as long as the one before. So an easy case is done after a moment, and a
hard one spends most of its effort in one long cooling, which gives the best plans. An epoch that
would leave too little for another takes all that is left.

All counts are the tries of one chain. Only a time limit makes any of this depend on the clock.
"""

from __future__ import annotations

import time
from math import inf

from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.search.planners import count_windows
from batchline.pipeline_model.solver.deadline import Deadline

FIRST_TRIES = 2500  # for each tree of a system and each window of a long horizon
GROWTH = 4
LAST_EPOCH = 2.5  # an epoch is the last if what is left is under so many times its own length

# The default effort
BASE_TRIES = 40_000  # for each tree and each window
TRIES_A_SEGMENT_DAY = 20
# A search that restarts gets enough for three or four runs, as long as its tries are quick.
TRIES_A_SEGMENT_DAY_WITH_RESTARTS = 600
MAX_WORK_FOR_RESTARTS = 1e8  # tries x slots x segments

# The search stops early after IDLE_EPOCHS epochs in a row that each save less than MIN_GAIN of the
# cost. It must first have made PATIENCE times its default tries, or GRANTED_PATIENCE times as many
# if the user has given a number of tries or a time limit.
MIN_GAIN = 1e-4
IDLE_EPOCHS = 2
PATIENCE = 1 / 3
GRANTED_PATIENCE = 4.0


def default_tries(problem: Problem, parameters: Parameters, windows: int) -> int:
    """Return the effort for a case, if the user sets none."""
    parts = windows * len(problem.network.origins)
    tries = BASE_TRIES * parts + TRIES_A_SEGMENT_DAY * problem.segment_days
    if parameters.restart_tries < inf:
        for_restarts = TRIES_A_SEGMENT_DAY_WITH_RESTARTS * problem.segment_days
        tries = max(tries, min(for_restarts, MAX_WORK_FOR_RESTARTS / problem.size))
    return round(tries)


class Epochs:
    """Counts the effort that a search has spent, and hands out the next epoch's."""

    def __init__(
        self, problem: Problem, parameters: Parameters, options: SolveOptions, deadline: Deadline
    ) -> None:
        windows = count_windows(problem, parameters)
        default = default_tries(problem, parameters, windows)
        is_granted = options.tries is not None or options.time_limit is not None
        self.max_tries = (options.tries or inf) if is_granted else default
        self.deadline = deadline
        self.count = 0
        self.tries = 0.0
        self.is_last = False
        self._min_tries = default * (GRANTED_PATIENCE if is_granted else PATIENCE)
        self._next_tries: float = FIRST_TRIES * windows * len(problem.network.origins)
        self._next_seconds = 0.0
        self._begun_at = 0.0
        self._idle_epochs = 0

    def begin(self) -> float:
        """Begin an epoch, and return its tries. They are infinite if it is to take all the time."""
        tries_left = self.max_tries - self.tries
        self.is_last = tries_left < LAST_EPOCH * self._next_tries
        self.is_last |= self.deadline.seconds_left < LAST_EPOCH * self._next_seconds
        self._begun_at = time.monotonic()
        return tries_left if self.is_last else self._next_tries

    def end(self, tries: float, gain: float) -> None:
        """End an epoch that has made so many tries, and gained a share of the cost."""
        self.count += 1
        self.tries += tries
        self._next_tries *= GROWTH
        self._next_seconds = GROWTH * (time.monotonic() - self._begun_at)
        self._idle_epochs = 0 if gain > MIN_GAIN else self._idle_epochs + 1

    @property
    def has_settled(self) -> bool:
        """Return whether the last epoch has gained next to nothing, or has been the last of all."""
        return self._idle_epochs > 0 or self.is_last

    def reason_to_stop(self) -> str | None:
        """Return why no further epoch should run, if there is a reason."""
        if self.tries >= self.max_tries:
            return "tries"
        if self.is_last or self.deadline.seconds_left <= 0:
            return "time_limit"
        if self._idle_epochs >= IDLE_EPOCHS and self.tries >= self._min_tries:
            return "exhausted"
        return None
