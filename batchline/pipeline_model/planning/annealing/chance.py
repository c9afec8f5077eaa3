"""Random draws. In compiled code each thread has a generator of its own."""

from __future__ import annotations

from random import random

from batchline.pipeline_model.planning.compiled import compiled


@compiled
def uniform(least: float, most: float) -> float:
    """Return a number between two others."""
    return least + (most - least) * random()


@compiled
def chance(probability: float) -> bool:
    """Return True so often."""
    return random() < probability


@compiled
def below(count: int) -> int:
    """Return a whole number from 0 up to, but without, `count`."""
    return int(random() * count)


@compiled
def few(most: int) -> int:
    """Return a whole number from 1 to `most`, and more often a small one."""
    return 1 + int(random() * random() * most)


@compiled
def sign() -> int:
    """Return 1 or -1."""
    return 1 if random() < 0.5 else -1


@compiled
def any_size(least: float, most: float) -> float:
    """Return a number between two others, with each order of magnitude as likely as the next."""
    return float(least * (most / least) ** random())
