"""Reads pipeline.toml, and reports each setting that is wrong with its line."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from math import nan
from typing import Any

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.definitions.names import header_key
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.findings import BadValueError, Findings, InputError, suggestion
from batchline.data_contracts.places import Place
from batchline.data_contracts.reading.text import decode, read_bytes

# These take the place of a required setting that is missing or wrong. The tables can then be
# checked too, so that every problem is listed at once.
_STAND_INS = {"name": "?", "horizon_hours": nan, "slot_hours": nan, "backorder_cost": 0.0}


def _load(path: Place) -> tuple[dict[str, Any], list[str]]:
    text = decode(path.name, read_bytes(path), None, "Save it as UTF-8.")
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(text), text.split("\n")
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        remedy = (
            'Write each setting as name = value: text in straight quotes ("), numbers like 12.5.'
        )
        row = int(line[1]) if line else None
        raise InputError.about(
            path.name, f"This is not valid TOML: {error}.", remedy, row
        ) from None


def _check_lengths(settings: Settings, report: Callable[[str, object, str, str], None]) -> None:
    is_stated = "look_ahead_hours" in settings.model_fields_set
    look_ahead_hours = settings.look_ahead_hours if is_stated else 0.0
    if not 1 <= settings.slots <= limits.SLOTS:
        problem = f"The horizon holds {settings.slots} slots."
        remedy = f"Choose horizon_hours and slot_hours that give 1 to {limits.SLOTS:,} slots."
        report("slot_hours", settings.slot_hours, problem, remedy)
    elif settings.slots + settings.slots_in(look_ahead_hours) > limits.SLOTS:
        problem = f"With horizon_hours, this makes more than {limits.SLOTS:,} slots."
        report("look_ahead_hours", settings.look_ahead_hours, problem, "Shorten one of the two.")
    if settings.frozen_hours > settings.horizon_hours:
        problem = "This is above horizon_hours."
        report("frozen_hours", settings.frozen_hours, problem, "Change one of the two.")


def _parse_settings(
    given: Mapping[str, Any], changes: Mapping[str, Any], report: Callable[..., None]
) -> tuple[dict[str, Any], set[str]]:
    """Return the values that are right, and the names of all that were given."""
    known = {header_key(name): name for name in Settings.model_fields}
    values: dict[str, Any] = {}
    seen = set()
    for key, value in (*given.items(), *changes.items()):
        name = known.get(header_key(key))
        try:
            if name is None:
                raise BadValueError("This is not a known setting.", suggestion(key, known.values()))
            if name in seen and key not in changes:
                raise BadValueError("This setting is given twice.", "Keep one.")
            seen.add(name)
            values[name] = Settings.parsed(name, value)
        except BadValueError as error:
            may_hold_secret = name is None or isinstance(value, dict | list)
            report(key, None if may_hold_secret else value, *error.args)
    return values, seen


def read_settings(path: Place, findings: Findings, changes: Mapping[str, Any]) -> Settings | None:
    """Return the settings, or None if one that the tables cannot be understood without is wrong."""
    try:
        given, lines = _load(path)
    except InputError as error:
        findings.problems += error.problems
        return None
    return checked_settings(given, findings, changes, path.name, lines)


def checked_settings(
    given: Mapping[str, Any],
    findings: Findings,
    changes: Mapping[str, Any],
    file: str,
    lines: Sequence[str] = (),
) -> Settings | None:
    """Do the same for settings that have been read. `lines` are those of their file."""

    def report(key: str, value: object, problem: str, remedy: str) -> None:
        pattern = re.compile(rf"""\s*\[?["']?{re.escape(key)}\b""")
        row = next((n for n, line in enumerate(lines, 1) if pattern.match(line)), None)
        findings.add(file, row, key, value, problem, remedy)

    values, seen = _parse_settings(given, changes, report)
    for name, field in Settings.model_fields.items():
        if field.is_required() and name not in seen:
            report(name, None, "This setting is missing.", f"Add a line {name} = …")
    settings = Settings.model_validate(_STAND_INS | values)
    if {"horizon_hours", "slot_hours"} <= set(values):
        _check_lengths(settings, report)
    wrong = seen - set(values)
    for_reading = (name for name in wrong if Settings.model_fields[name].exclude)
    return None if "volume_unit" in wrong or any(for_reading) else settings
