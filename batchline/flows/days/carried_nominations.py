"""Brings a day's nominations up to date with what the days before have lifted and delivered.

A day's table says what has yet to be delivered. It does not say how much of that is already in the
line, so each row is matched with the same row of the plan before, which knows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isclose

from batchline.data_contracts.case import Case
from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.flows.report.words import amount

METER_ERROR = 0.01  # of a segregated volume: a table that differs by less says the same
CLOCK_CHANGE = 1.0  # hours by which a due time may seem to have moved, besides one slot


def _route(row: Nomination) -> tuple[str | None, ...]:
    names = name_key(row.shipper), name_key(row.segregated or "")
    return row.table, *names, row.product, row.origin, row.station


def _earlier_by(row: Nomination, hours: float) -> Nomination:
    """Return a row with its times counted from a later start."""
    lift_by = None if row.lift_by is None else row.lift_by - hours
    available = max(row.available - hours, 0.0)
    return replace(row, end=row.end - hours, lift_by=lift_by, available=available)


def _about(row: Nomination) -> str:
    return f"{row.shipper}'s {row.segregated or row.product} from {row.origin} to {row.station}"


class CarriedNominations:
    """The day's rows with their history, and what a scheduler should know of the matching."""

    def __init__(self, case: Case, before: Sequence[Nomination], hours: float) -> None:
        """`case` has the day's line fill. `before` counts its hours from so many earlier."""
        self.case = case
        self.tolerance = case.problem.tolerance
        self.in_line = {name_key(batch.name) for batch in case.problem.linefill}
        self.warnings: list[str] = []
        lumps = (row for row in before if row.depot and row.start is None)
        self._unmatched: dict[tuple[str | None, ...], list[Nomination]] = defaultdict(list)
        for row in lumps:
            self._unmatched[_route(row)].append(_earlier_by(row, hours))
        same_time = [self._with_same_due(row) for row in case.nominations]
        pairs = zip(case.nominations, same_time, strict=True)
        self._listed = [self._carried(row, old or self._under_way(row)) for row, old in pairs]
        others = tuple(self._no_longer_listed())
        self.rows = (*self._listed, *others)

    def _with_same_due(self, row: Nomination) -> Nomination | None:
        """Take the earlier row of the same route that was due at the same time, if there is one."""
        olds = self._unmatched[_route(row)]
        old = min(olds, key=lambda old: abs(old.end - row.end), default=None)
        if old is None or abs(old.end - row.end) >= self.case.problem.slot_hours + CLOCK_CHANGE:
            return None
        olds.remove(old)
        return old if row.start is None else None

    def _is_in_line(self, row: Nomination) -> bool:
        return name_key(row.segregated or "") in self.in_line

    def _under_way(self, row: Nomination) -> Nomination | None:
        """Take an earlier nomination that is begun and not met. The row may give it a new due."""
        olds = self._unmatched[_route(row)] if row.origin and not row.available else []
        for old in olds:
            is_open = old.to_meet > self.tolerance and (old.lifted or old.delivered)
            if self._is_in_line(old) if old.segregated else is_open:
                olds.remove(old)
                return old
        return None

    def _carried(self, row: Nomination, old: Nomination | None) -> Nomination:
        """Return a row with its history. Where the two disagree, the day's table is right."""
        if old is None:
            return row
        if old.segregated and old.lifted and not (self._is_in_line(old) or old.delivered):
            self.warnings.append(
                f"{_about(old)} was to be in the line by now, but the line fill has no batch of "
                "that name, so it is lifted again. If it is in the line, name it there."
            )
            return row
        is_unchanged = isclose(row.volume, old.nominated)
        if row.origin and old.delivered > self.tolerance and is_unchanged:
            outcome = "the difference is ignored" if old.segregated else "that is delivered again"
            self.warnings.append(
                f"{_about(row)} is listed with all of its {amount(row.volume)}, although "
                f"{amount(old.delivered)} has been delivered. The table gives what has yet to be "
                f"delivered, so {outcome}."
            )
        is_near = abs(row.volume - old.volume) <= METER_ERROR * old.nominated
        if old.segregated and old.lifted and (is_near or is_unchanged):
            row = replace(row, volume=old.volume)  # all of it is to come out, and no more can
        # What the table has beyond our own count was not this row's after all. The shipper's
        # account stays as it is, and the volume that was nominated does not grow.
        not_its_own = min(max(row.volume - old.volume, 0.0), old.delivered) * (not old.segregated)
        lifted = old.lifted - not_its_own * bool(row.origin)
        return replace(row, lifted=lifted, delivered=old.delivered - not_its_own)

    def _passed_on(self, old: Nomination) -> Nomination:
        """Credit what a row has left in the line to its shipper's next rows of that product."""
        for index, row in sorted(enumerate(self._listed), key=lambda pair: pair[1].end):
            is_same = name_key(row.shipper) == name_key(old.shipper) and row.account == old.account
            if is_same and row.origin and old.lifted > old.delivered:
                part = min(old.lifted - old.delivered, row.to_lift)
                self._listed[index], old = row.after(part, 0.0), old.after(-part, 0.0)
        return old

    def _still_in_line(self, old: Nomination, *, is_unmet: bool) -> Iterator[Nomination]:
        """Yield a segregated row that has left the table, unless a new one takes its place."""
        if any(row.account == old.account and not row.lifted for row in self._listed):
            return
        if is_unmet:
            self.warnings.append(
                f"{_about(old)} has left the table, but that batch is in the line, so it is still "
                "delivered. To send it elsewhere, list it under its name with the new destination."
            )
        yield old

    def _no_longer_listed(self) -> Iterator[Nomination]:
        """Yield the rows that have left the table, as long as anything is still to come of them.

        What has been delivered counts as ordered on the day it is due. And a row stays until as
        much has been lifted for it as was delivered, so that its shipper's account balances.
        """
        for old in (old for olds in self._unmatched.values() for old in olds):
            is_unmet = old.to_meet > self.tolerance
            if self._is_in_line(old):
                yield from self._still_in_line(old, is_unmet=is_unmet)
                continue
            if old.origin and is_unmet and not old.delivered:
                self.warnings.append(f"{_about(old)} has left the table, and counts as cancelled.")
            # A row that is met keeps the volume that was nominated, and takes no more deliveries.
            closed = replace(old, volume=0.0) if is_unmet else old.after(old.volume, old.volume)
            row = self._passed_on(replace(closed, tolerance=0.0) if old.origin else closed)
            is_open = bool(row.origin) and abs(row.lifted - row.delivered) > self.tolerance
            if (row.delivered and row.end > 0) or (is_open and not row.segregated):
                yield row
