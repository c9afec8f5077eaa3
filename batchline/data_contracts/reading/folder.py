"""Finds the file, or the sheet, that holds each table of a case."""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from batchline.data_contracts.findings import (
    Finding,
    Findings,
    InputError,
    NoFolderError,
    NotArrivedError,
    suggestion,
)
from batchline.data_contracts.reading.grids import SUFFIXES, WORKBOOKS, sheet_names
from batchline.data_contracts.reading.names import header_key
from batchline.data_contracts.settings import FILE
from batchline.data_contracts.tables import TABLES

_BY_KEY = {header_key(name): name for name in TABLES}
SETTINGS = "pipeline"  # the name under which --table takes another pipeline.toml


@dataclass(frozen=True)
class Source:
    path: Path
    sheet: str | None = None

    def __str__(self) -> str:
        return f"{self.path.name}, sheet {self.sheet}" if self.sheet else self.path.name


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~")))
    except OSError as error:
        remedy = "Give a folder with a pipeline.toml. `batchline example` writes one."
        raise InputError.about(
            folder, f"The folder cannot be read: {error.strerror}.", remedy
        ) from None


def settings_file(folder: Path) -> Path:
    found = [path for path in _entries(folder) if path.name.casefold() == FILE]
    if len(found) != 1:
        problem = f"The folder has {'several' if found else 'no'} {FILE}."
        raise InputError.about(
            folder, problem, "A case has one. `batchline example` writes a case."
        )
    return found[0]


def dated_folders(folder: Path) -> list[Path]:
    return [p for p in _entries(folder) if re.fullmatch(r"\d{4}-\d\d-\d\d", p.name) and p.is_dir()]


def _tables_in(folder: Path, findings: Findings) -> dict[str, Source]:
    found: dict[str, list[Source]] = defaultdict(list)
    unused: dict[str, Source] = {}
    for path in _entries(folder):
        if not path.is_file() or path.suffix.casefold() not in SUFFIXES:
            continue
        named = _BY_KEY.get(header_key(path.stem))
        try:
            sheets = sheet_names(path) if path.suffix.casefold() in WORKBOOKS else []
        except InputError as error:
            findings.problems += error.problems
            continue
        by_sheet = [(_BY_KEY.get(header_key(sheet)), Source(path, sheet)) for sheet in sheets]
        if named:
            own = [source for name, source in by_sheet if name == named]
            by_sheet = [(named, own[0] if own else Source(path))]
        elif not any(name for name, _ in by_sheet):
            by_sheet = [(None, Source(path))]
        for name, source in by_sheet:
            if name:
                found[name].append(source)
            else:
                unused[header_key(source.sheet or path.stem)] = source
    for name, sources in found.items():
        if len(sources) > 1:
            problem = f"The {name} table is also in {sources[1]}."
            findings.add(str(sources[0]), None, None, None, problem, "Keep one of them.")
    for key, source in unused.items():
        near = get_close_matches(
            key, [k for k, name in _BY_KEY.items() if name not in found], 1, 0.8
        )
        if near:
            problem = f"This is not a table's name. Did you mean {_BY_KEY[near[0]]!r}?"
            findings.add(
                str(source), None, None, None, problem, "Rename it, or move it out of the case."
            )
        else:
            findings.warnings.append(f"{source} is not one of the tables, and is not read.")
    return {name: sources[0] for name, sources in found.items()}


def given_source(name: str, path: Path) -> Source:
    """A file named on the command line. In a workbook, the sheet named after the table."""
    sheets = sheet_names(path) if path.suffix.casefold() in WORKBOOKS else []
    return Source(path, next((s for s in sheets if header_key(s) == header_key(name)), None))


def locate(
    folder: Path, date: dt.date, given: Mapping[str, Path], findings: Findings
) -> tuple[dict[str, Source], bool]:
    """The source of each table, and whether the case has dated folders."""
    sources, days = _tables_in(folder, findings), dated_folders(folder)
    elsewhere = {}
    for name, path in given.items():
        if header_key(name) in _BY_KEY:
            elsewhere[_BY_KEY[header_key(name)]] = given_source(name, path)
        else:
            findings.add(
                "--table", None, None, name, "There is no such table.", suggestion(name, TABLES)
            )
    if days:
        day = folder / date.isoformat()
        if day not in days:
            remedy = f"Add it, or choose a date from {days[0].name} to {days[-1].name}."
            raise NoFolderError.about(day, "The case has no folder for this date.", remedy)
        own = {**_tables_in(day, findings), **elsewhere}
        daily = ["inventory", "demand"]
        if "tanks" in {*sources, *own} or any(
            "tanks" in _tables_in(d, Findings()) for d in days[::-1]
        ):
            daily.append("tanks")
        remedy = "Add it. No other day's table stands in."
        missing = [
            Finding(str(day), None, None, None, f"The day's {name} table is missing.", remedy)
            for name in daily
            if name not in own
        ]
        if missing and not findings.problems:
            raise NotArrivedError(missing)
        findings.problems += missing
        sources = {n: s for n, s in sources.items() if n not in (*daily, "linefill")} | own
    sources.update(elsewhere)
    for name, table in TABLES.items():
        if (
            name not in sources
            and not table.optional
            and not (days and name in ("linefill", "inventory", "demand"))
        ):
            findings.add(
                f"{name}.csv", None, None, None, "This table is missing.", f"Add it to {folder}."
            )
            findings.table_missing = True
    return sources, bool(days)
