"""Collects breaches so that many small ones cannot each hide inside the tolerance."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import inf

from batchline.pipeline_model.replay.result import Violation

# check: (rule, message); {} is what the breach is about, usually a batch
CHECKS: dict[str, tuple[int, str]] = {
    "horizon": (1, "an operation on {} lies outside the plan's slots"),
    "role": (1, "the station does not {}"),
    "balance": (1, "what is injected and what is delivered differ"),
    "backflow": (1, "the station takes more than flows to it"),
    "no_branch": (2, "no branch named {} leaves the station"),
    "not_arriving": (2, "the station takes {} while another batch is arriving"),
    "passes_source": (3, "product passes the source while it injects"),
    "side_stream": (3, "a side stream is injected while {} passes, which is another batch"),
    "one_product": (4, "batch {} is given a second product"),
    "split": (4, "more of {} enters the segment after another batch has followed it"),
    "left_upstream": (4, "another batch is started while some of {} is still upstream"),
    "not_at_source": (4, "{} is neither a new batch nor one that has reached the source"),
    "overtaken": (4, "{} is injected after a later batch has overtaken it"),
    "forbidden": (5, "a forbidden pair touches: {}"),
    "min_batch": (6, "{} is followed into the segment before min_batch of it has entered"),
    "min_buffer": (6, "less than min_buffer keeps a forbidden pair apart: {}"),
    "min_rate": (7, "the source runs below min_rate"),
    "max_rate": (7, "the source runs above max_rate"),
    "min_flow": (7, "the segment{} runs below min_flow"),
    "max_flow": (7, "the segment{} runs above max_flow"),
    "min_delivery_rate": (7, "the depot draws below min_delivery_rate"),
    "max_delivery_rate": (7, "the depot draws above max_delivery_rate"),
    "whole_slot": (8, "the source pumps for only part of {}"),
    "one_batch": (8, "the source pumps more than one batch in {}"),
    "at_once": (8, "the source pumps a plug and another batch at the same time in {}"),
    "min_injection": (8, "less than min_injection is pumped in {}"),
    "max_injection": (8, "more than max_injection is pumped in {}"),
    "simultaneous": (8, "a second source pumps in {}, but simultaneous_injections is false"),
    "idle": (8, "no source pumps in {}, but allow_idle is false"),
    "min_delivery": (9, "less than min_delivery is taken of {}"),
    "max_delivery": (9, "more than max_delivery is taken of {}"),
    "min_transfer": (9, "less than min_transfer passes of {}"),
    "max_transfer": (9, "more than max_transfer passes in {}"),
    "inventory": (10, "more {} is injected than was available"),
    "outage": (10, "an outage that stops '{}' is not kept"),
    "outage_limit": (10, "an outage's limit on '{}' is passed"),
    "no_tank": (11, "the depot has no tank for {}"),
    "tank_full": (11, "the {} tank goes above max_volume"),
    "max_batch": (12, "more than max_batch is injected into {}"),
    "same_product": (12, "{} is started directly behind a batch of the same product"),
    "fixed_order": (13, "{} is not the product that fixed_batches lists next"),
    "fixed_volume": (13, "{} does not get the volume that fixed_batches gives it"),
    "out_of_turn": (13, "the segregated batch {} is not next to its product in fixed_batches"),
    "transmix_diverted": (14, "transmix is diverted with {}"),
    "transmix_delivered": (14, "transmix is delivered with {}, and the depot cannot cut it out"),
    "min_parcel": (15, "less than min_parcel is taken of {} in all"),
    "farm_empty": (16, "more {} is injected than the farm has, settled and above min_volume"),
    "not_whole": (17, "the segregated batch {} is followed before all of it has been pumped"),
    "not_its_destination": (17, "the depot is no destination of the segregated batch {}"),
}


@dataclass
class _Tally:
    first_hour: float
    amount: float = 0.0
    noticed_hour: float = inf
    certain: bool = False


class Faults:
    """The breaches found so far."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._tallies: dict[tuple[str, str], dict[str, _Tally]] = defaultdict(dict)

    def add(
        self,
        check: str,
        hour: float,
        station: str,
        amount: float,
        about: str = "",
        *,
        certain: bool = False,
    ) -> None:
        """Record a breach by `amount`, if positive. A certain one counts whatever its size."""
        if amount <= 0 and not certain:
            return
        tally = self._tallies[check, station].setdefault(about, _Tally(hour))
        tally.amount += amount
        tally.certain |= certain
        if tally.certain or tally.amount > self._tolerance:
            tally.noticed_hour = min(tally.noticed_hour, hour)

    def _breaches(self, tallies: dict[str, _Tally]) -> list[tuple[str, float, float]]:
        """Return what each is about, its hour and its amount.

        Small ones count together, as the worst.
        """
        breaches = [
            (about, tally.noticed_hour, tally.amount)
            for about, tally in tallies.items()
            if tally.noticed_hour < inf
        ]
        total = sum(tally.amount for tally in tallies.values())
        if not breaches and total > self._tolerance:
            about, worst = max(tallies.items(), key=lambda item: item[1].amount)
            return [(about, worst.first_hour, total)]
        return breaches

    def violations(self) -> tuple[Violation, ...]:
        """Return the faults above the tolerance, alone or together, in order of time."""
        found = []
        for (check, station), tallies in self._tallies.items():
            rule, message = CHECKS[check]
            found += [
                Violation(rule, check, round(hour, 9), station, amount, message.format(about))
                for about, hour, amount in self._breaches(tallies)
            ]
        return tuple(sorted(found, key=lambda v: (v.hour, v.rule, v.station)))


def below_minimum(volume: float, minimum: float) -> float:
    """Return the distance to the nearest allowed volume, where 0 is allowed too."""
    return min(volume, minimum - volume)
