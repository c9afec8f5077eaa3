"""When long work has to stop: at a time limit, or because it was called off."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field, replace
from math import inf


class StoppedError(Exception):
    """The time is up, or the work has been called off."""


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock. Without one, only calling off stops the work."""

    moment: float = inf
    called_off: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds_left(self) -> float:
        """Return the seconds until the deadline, or 0 once the work is called off."""
        return 0.0 if self.called_off.is_set() else self.moment - time.monotonic()

    def check(self) -> None:
        """Raise StoppedError if no time is left."""
        if self.seconds_left <= 0:
            raise StoppedError

    def within(self, seconds: float) -> Deadline:
        """Return a deadline that is no more than so far away, and is called off with this one."""
        return replace(self, moment=min(self.moment, time.monotonic() + seconds))
