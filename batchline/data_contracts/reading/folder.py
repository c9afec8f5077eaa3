"""Finds the file, or the sheet, that holds each table of a case."""

from __future__ import annotations

import datetime as dt
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from batchline.data_contracts.definitions.names import header_key
from batchline.data_contracts.definitions.settings import FILE, Settings
from batchline.data_contracts.definitions.tables import NOMINATED, SNAPSHOTS, TABLES
from batchline.data_contracts.findings import (
    Finding,
    Findings,
    InputError,
    NoFolderError,
    NotArrivedError,
    suggestion,
)
from batchline.data_contracts.places import Place, listing, reaching, refuse_urls
from batchline.data_contracts.reading.formats import SUFFIXES, WORKBOOKS
from batchline.data_contracts.reading.parquet import frame_grid
from batchline.data_contracts.reading.sources import TableSource, is_dated
from batchline.data_contracts.reading.text import read_bytes
from batchline.data_contracts.reading.workbooks import OLE, ZIP, Workbook

_BY_KEY = {header_key(name): name for name in TABLES}
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
DAYS_NEARBY = 14  # a day needs `tanks` if the newest folder has them, or one of so many each way
Given: TypeAlias = "Place | pd.DataFrame"  # a table that is not in the case's folder
SETTINGS = "pipeline"  # the name under which --table takes another pipeline.toml


def _entries(folder: Place) -> dict[str, bool]:
    """Return the names in a folder, in order, each with whether it is a folder too."""
    try:
        found = listing(folder)
    except OSError as error:
        problem = f"The folder cannot be read: {error.strerror or 'There is no such folder'}."
        remedy = "Give a folder with a pipeline.toml. `batchline example` writes one."
        raise InputError.about(folder, problem, remedy) from None
    return {name: found[name] for name in sorted(found) if not name.startswith((".", "~"))}


def settings_file(folder: Place) -> Place:
    """Return the case's pipeline.toml, in any letter case."""
    refuse_urls(folder)
    if not isinstance(folder, Path):  # a listing of years of days would take a while there
        with reaching(folder):
            if (folder / FILE).exists():
                return folder / FILE
    found = [folder / name for name in _entries(folder) if name.casefold() == FILE]
    if len(found) != 1:
        problem = f"The folder has {'several' if found else 'no'} {FILE}."
        raise InputError.about(
            folder, problem, "A case has one. `batchline example` writes a case."
        )
    return found[0]


def _days_among(entries: Mapping[str, bool]) -> list[str]:
    return [name for name, is_folder in entries.items() if is_folder and _DAY.fullmatch(name)]


def dated_folders(folder: Place) -> list[str]:
    """Return the names of the folders like 2026-03-02, in order."""
    return _days_among(_entries(folder))


def _sheets(path: Place) -> list[str]:
    data = read_bytes(path) if path.suffix.casefold() in WORKBOOKS and path.is_file() else b""
    return Workbook(path.name, data).sheets if data.startswith((ZIP, OLE)) else []


def _stem(name: str) -> str:
    """Return a file's name without suffixes such as .csv.gz."""
    while Path(name).suffix.casefold() in SUFFIXES:
        name = Path(name).stem
    return header_key(name)


def _sources_in(path: Place) -> list[tuple[str | None, TableSource]]:
    """Return each table in a file or a Parquet folder, and None for what is no table."""
    by_sheet = [
        (_BY_KEY.get(header_key(sheet)), TableSource(path, sheet)) for sheet in _sheets(path)
    ]
    if named := _BY_KEY.get(_stem(path.name)):
        return [(named, next((s for name, s in by_sheet if name == named), TableSource(path)))]
    return by_sheet if any(name for name, _ in by_sheet) else [(None, TableSource(path))]


def _report_unused(source: TableSource, found: Collection[str], findings: Findings) -> None:
    assert source.path
    key = header_key(source.sheet or source.path.name.split(".")[0])
    near = get_close_matches(key, [k for k, name in _BY_KEY.items() if name not in found], 1, 0.8)
    is_readable = source.path.suffix.casefold() in SUFFIXES
    if near == [key] and source.path.suffix.casefold() not in (".sql", ".md", ".py"):
        problem = f"This is named like the {_BY_KEY[key]} table, but is in no format that is read."
        remedy = "Save it as CSV, Parquet or a workbook, or move it out of the case."
    elif near and is_readable:
        problem = f"This is not a table's name. Did you mean {_BY_KEY[near[0]]!r}?"
        remedy = "Rename it, or move it out of the case."
    else:
        if is_readable or key in _BY_KEY:
            findings.warnings.append(f"{source} is not one of the tables, and is not read.")
        return
    findings.add(str(source), None, None, None, problem, remedy)


def _may_hold_tables(name: str, *, is_folder: bool) -> bool:
    return Path(name).suffix.casefold() in SUFFIXES or (is_folder and _stem(name) in _BY_KEY)


def _tables_in(
    folder: Place,
    findings: Findings,
    remote: Collection[str] = (),
    entries: Mapping[str, bool] | None = None,
) -> dict[str, TableSource]:
    found: dict[str | None, list[TableSource]] = defaultdict(
        list, {name: [TableSource()] for name in remote}
    )
    for entry, is_folder in (entries or _entries(folder)).items():
        if is_folder and _DAY.fullmatch(entry):
            continue
        path = folder / entry
        if not _may_hold_tables(entry, is_folder=is_folder):
            found[None].append(TableSource(path))
            continue
        try:
            for name, source in _sources_in(path):
                found[name].append(source)
        except InputError as error:
            findings.problems += error.problems
    tables = {name: sources[0] for name, sources in found.items() if name}
    for name in tables:
        for other in found[name][1:2]:
            problem = f"The {name} table is also in {other}."
            findings.add(str(tables[name]), None, None, None, problem, "Keep one of them.")
    for source in found[None]:
        _report_unused(source, tables, findings)
    return tables


def given_source(name: str, path: Given) -> TableSource:
    """Return the source for a file named on the command line, or for a data frame.

    In a workbook, that is the sheet named after the table.
    """
    if isinstance(path, pd.DataFrame):
        return TableSource(frame=frame_grid(name, path))
    refuse_urls(path)
    return TableSource(
        path, next((s for s in _sheets(path) if header_key(s) == header_key(name)), None)
    )


def given_sources(given: Mapping[str, Given], findings: Findings) -> dict[str, TableSource]:
    """Return the sources of the tables that are given by name."""
    sources = {}
    for name, path in given.items():
        if header_key(name) in _BY_KEY:
            sources[_BY_KEY[header_key(name)]] = given_source(name, path)
        else:
            remedy = suggestion(name, TABLES)
            findings.add("--table", None, None, name, "There is no such table.", remedy)
    return sources


def _of_day(
    day: Place,
    days: list[str],
    shared: dict[str, TableSource],
    elsewhere: dict[str, TableSource],
    findings: Findings,
) -> dict[str, TableSource]:
    """Return the case's tables, with the day's own in place of those that change daily."""
    own = {name: source for name, source in shared.items() if source.is_remote}
    if day.name not in days and not (set(NOMINATED) <= set(own) or "nominations" in own):
        remedy = f"Add it, or choose a date from {days[0]} to {days[-1]}."
        raise NoFolderError.about(day, "The case has no folder for this date.", remedy)
    own |= {**(_tables_in(day, findings) if day.name in days else {}), **elsewhere}

    def has(name: str, others: Iterable[str]) -> bool:
        return name in {*shared, *own} or any(
            name in _tables_in(day.parent / other, Findings()) for other in others
        )

    # A line may have turned to nominations on some date, so only the day before shows that it has.
    index = bisect_left(days, day.name)
    needed = ["nominations"] if has("nominations", days[:index][-1:]) else list(NOMINATED)
    nearby = days[max(index - DAYS_NEARBY, 0) : index + DAYS_NEARBY]
    needed += ["tanks"] if has("tanks", [days[-1], *nearby]) else []
    _require(day, [name for name in needed if name not in own], findings)
    return {n: s for n, s in shared.items() if n not in (*SNAPSHOTS, "linefill")} | own


def has_own_table(folder: Place, date: dt.date, name: str) -> bool:
    """Return whether the case's folder for a date holds a table."""
    day = folder / date.isoformat()
    return day.is_dir() and name in _tables_in(day, Findings())


def _require(day: Place, absent: list[str], findings: Findings) -> None:
    remedy = "Add it. No other day's table stands in."
    missing = [
        Finding(str(day), None, None, None, f"The day's {name} table is missing.", remedy)
        for name in absent
    ]
    if missing and not findings.problems:
        raise NotArrivedError(missing)
    findings.problems += missing


def require_tables(
    sources: Collection[str], optional: Collection[str], remedy: str, findings: Findings
) -> None:
    """Report each table that a case needs and lacks."""
    optional = [*optional, *(NOMINATED if "nominations" in sources else ())]
    for name, table in TABLES.items():
        if not (name in sources or table.optional or name in optional):
            findings.add_error(
                NotArrivedError.about(f"{name}.csv", "This table is missing.", remedy)
            )


def locate(
    folder: Place, date: dt.date, given: Mapping[str, Given], settings: Settings, findings: Findings
) -> tuple[dict[str, TableSource], bool]:
    """Return the source of each table, and whether the case is run day after day."""
    remote = {name: said for name, said in settings.tables.items() if said.is_remote}
    entries = _entries(folder)
    sources = _tables_in(folder, findings, remote, entries)
    elsewhere = given_sources(given, findings)
    days = _days_among(entries)
    has_days = bool(days)
    if has_days:
        sources = _of_day(folder / date.isoformat(), days, sources, elsewhere, findings)
    elif sources.get("linefill", TableSource()).is_remote:
        has_days = any(map(is_dated, remote.values()))
    sources.update(elsewhere)
    optional = [*(["linefill"] if has_days else ()), *(NOMINATED if days else ())]
    require_tables(sources, optional, f"Add it to {folder}.", findings)
    return sources, has_days
