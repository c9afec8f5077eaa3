"""How much searching is allowed, and how much of that has been done.

Effort is counted in tries. A try is one move of the annealing, whether or not it gets as far as
being dispatched. The two larger steps count as the number of tries that take about as long. A count
reads the same on any machine, however busy, so a search that only its tries end is repeatable.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

from batchline.pipeline_model.solver.deadline import Deadline

TRIES_OF_A_PROPOSAL = 150  # a beam search for a new sequence
TRIES_OF_A_PROGRAM = 500  # one volume program, with the dispatches that follow its solution


class Effort:
    """An allowance of tries and of seconds. It is spent when either one is."""

    def __init__(
        self, max_tries: float, deadline: Deadline | None = None, whole: Effort | None = None
    ) -> None:
        self.max_tries = max_tries
        self.deadline = deadline or Deadline()
        self.tries = 0
        self._seconds = max(self.deadline.seconds_left, 1e-9)
        self._whole = whole

    def spend(self, tries: int) -> None:
        """Count some tries, here and in the effort that this one is a part of."""
        self.tries += tries
        if self._whole:
            self._whole.spend(tries)

    @property
    def progress(self) -> float:
        """Return the share of the tries or of the seconds that is spent, whichever is larger."""
        seconds_left = self.deadline.seconds_left
        by_time = 0.0 if seconds_left == inf else 1 - seconds_left / self._seconds
        return min(max(self.tries / self.max_tries, by_time), 1.0)

    @property
    def is_spent(self) -> bool:
        """Return whether nothing is left."""
        return self.progress >= 1

    def part(self, share: float) -> Effort:
        """Return an effort that begins now, and has a share of all that this one began with."""
        max_tries = max(min(share * self.max_tries, self.max_tries - self.tries), 1)
        return Effort(max_tries, self.deadline.within(share * self._seconds), self)

    def part_of_rest(self, share: float = 1.0) -> Effort:
        """Return an effort that begins now, and has a share of what is left of this one."""
        max_tries = max(share * (self.max_tries - self.tries), 1)
        return Effort(max_tries, self.deadline.within(share * self.deadline.seconds_left), self)

    def part_with(self, tries: float) -> Effort:
        """Return an effort that begins now, and has so many of this one's tries."""
        return Effort(max(min(tries, self.max_tries - self.tries), 1), self.deadline, self)

    def parts_of_about(self, tries: float) -> Iterator[Effort]:
        """Yield equal parts with about so many tries each, until this effort is spent."""
        while True:
            left = self.max_tries - self.tries
            yield self.part_with(tries if left == inf else left / max(round(left / tries), 1))
            if self.is_spent:
                return
