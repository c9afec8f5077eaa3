"""From a folder to a case, in two steps: ingest the files, then validate them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from batchline.data_contracts.case import Case, Provenance
from batchline.data_contracts.checks import check_tables
from batchline.data_contracts.checks.network import line_lengths
from batchline.data_contracts.checks.nominations import check_nominations, unpumpable_batches
from batchline.data_contracts.checks.proportions import out_of_proportion
from batchline.data_contracts.definitions.names import name_key, parse_name
from batchline.data_contracts.definitions.settings import FILE, Settings
from batchline.data_contracts.definitions.table_settings import PERIODS
from batchline.data_contracts.definitions.tables import NOMINATED, READ_AT, TABLES, Table
from batchline.data_contracts.findings import BadValueError, Findings, InputError, shown
from batchline.data_contracts.inputs.defaults import settled
from batchline.data_contracts.inputs.left_out import (
    later_nominations,
    old_supply,
    order_warnings,
    rows_outside,
)
from batchline.data_contracts.inputs.look_ahead import look_ahead
from batchline.data_contracts.inputs.nominated import refuse_unpumpable, with_nominations
from batchline.data_contracts.inputs.nominations import nominations
from batchline.data_contracts.inputs.periods import by_day, close_periods
from batchline.data_contracts.inputs.settings_file import checked_settings, read_settings
from batchline.data_contracts.inputs.to_problem import to_problem
from batchline.data_contracts.places import Place, refuse_urls
from batchline.data_contracts.reading import conventions
from batchline.data_contracts.reading.cells import Parsed, parse_table
from batchline.data_contracts.reading.columns import Context, table_marks
from batchline.data_contracts.reading.folder import (
    SETTINGS,
    Given,
    given_sources,
    locate,
    require_tables,
    settings_file,
)
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.remote.databases import run_queries
from batchline.data_contracts.reading.sources import TableSource
from batchline.data_contracts.reading.times import Clock
from batchline.pipeline_model.explain.dead_ends import dead_ends
from batchline.pipeline_model.problem.operations import Operation

_DEFINES = {"stations": "station", "products": "product"}


@dataclass
class Ingested:
    """A case's files as read, not yet checked."""

    settings: Settings
    date: dt.date
    has_days: bool
    findings: Findings
    tables: dict[str, RawTable] = field(default_factory=dict)
    names: dict[str, set[str]] = field(default_factory=dict)  # of stations and products, so far
    own_tables: list[str] = field(default_factory=list)  # see `Provenance`


def _usable(settings: Settings | None, findings: Findings) -> Settings:
    if settings is None:
        findings.raise_any()
    assert settings is not None
    return settings


def load_settings(folder: Place) -> Settings:
    """Return the case's pipeline.toml alone."""
    findings = Findings()
    settings = _usable(read_settings(settings_file(folder), findings, {}), findings)
    findings.raise_any()
    return settings


def ingest(
    folder: Place,
    date: dt.date | None = None,
    tables: Mapping[str, Given] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Ingested:
    """Find and read a day's files.

    `tables` are read from elsewhere, and `changes` replace settings.
    """
    findings = Findings()
    given = dict(tables or {})
    refuse_urls(folder)
    path = given.pop(SETTINGS if SETTINGS in given else FILE, None)
    if isinstance(path, pd.DataFrame):
        raise InputError.about(SETTINGS, "Settings are no data frame.", "Use `make_case`.")
    refuse_urls(path)
    settings = read_settings(path or settings_file(folder), findings, changes or {})
    settings = _usable(settings, findings)
    date = date or settings.running_day()
    sources, has_days = locate(folder, date, given, settings, findings)
    return _read_all(Ingested(settings, date, has_days, findings), sources, folder)


def ingest_frames(
    stated: Mapping[str, Any], tables: Mapping[str, Given], date: dt.date | None, *, daily: bool
) -> Ingested:
    """Do as `ingest` for a case that has no folder. One without a line fill is a daily one."""
    findings = Findings()
    settings = _usable(checked_settings(stated, findings, {}, "the settings"), findings)
    sources = {name: TableSource() for name, said in settings.tables.items() if said.is_remote}
    sources |= given_sources(tables, findings)
    require_tables(sources, ["linefill"], "Add a frame for it.", findings)
    has_days = daily or "linefill" not in sources
    ingested = Ingested(settings, date or settings.running_day(), has_days, findings)
    return _read_all(ingested, sources, None)


def _read_all(
    ingested: Ingested, sources: dict[str, TableSource], folder: Place | None
) -> Ingested:
    settings = ingested.settings
    remote = {name: settings.of_table(name) for name, source in sources.items() if source.is_remote}
    answers = run_queries(remote, ingested.date)
    sources |= {name: TableSource(answer=rows) for name, rows in answers.items()}
    for name in filter(sources.__contains__, TABLES):
        table = TABLES[name] if "branches" in sources else TABLES[name].straight()
        if settings.of_table(name).ullage:
            table = table.with_signed("stock")
        if settings.of_table(name).latest_by:
            table = replace(table, columns=(*table.columns, READ_AT))
        _read(ingested, table, sources[name], folder)
    for name in NOMINATED if "nominations" in sources else ():
        ingested.tables.setdefault(name, RawTable(TABLES[name], f"{name}.csv", None, 1))
    return ingested


def _read(ingested: Ingested, table: Table, source: TableSource, folder: Place | None) -> None:
    date = ingested.date
    name = table.name
    raw = source.read(table, date, ingested.settings, ingested.names, ingested.findings)
    if not (raw and raw.headers):
        return
    home = source.path.parent if source.path else None
    if name == "linefill" and ingested.has_days and not (home or raw.rows):
        return  # a query that gives no rows leaves the line fill to be carried
    ingested.tables[name] = raw
    if folder and home == folder / date.isoformat():
        raw.file = f"{date}/{raw.file}"
    if home != folder:
        ingested.own_tables.append(name)
    if kind := _DEFINES.get(name):
        ingested.names[kind] = {name_key(shown(cell) or "") for cell in raw.cells[kind]}


def _branch_names(ingested: Ingested) -> dict[str, str]:
    """Read ahead of their table, since stations name branches and branches name stations."""
    names = {}
    for cell in ingested.tables["branches"].cells["line"] if "branches" in ingested.tables else ():
        with suppress(BadValueError):
            names[name_key(parse_name(cell))] = parse_name(cell)
    return names


def _parsed(ingested: Ingested, context: Context, findings: Findings) -> dict[str, Parsed]:
    """Parse each table in turn. The context learns the names and the line's volume on the way."""
    for raw in ingested.tables.values():
        context.marks.setdefault(raw.delimiter, set()).update(table_marks(raw))
    tables: dict[str, Parsed] = {}
    context.names["line"] = _branch_names(ingested)
    for name, raw in ingested.tables.items():
        raw = conventions.restated(raw, context, findings)
        tables[name] = parsed = parse_table(raw, context, findings)
        if (kind := _DEFINES.get(name)) and parsed.frame[kind].notna().any():
            context.names[kind] = {name_key(n): n for n in parsed.frame[kind].dropna()}
        broken = {column for _, column in parsed.broken}
        if name == "stations" and len(parsed.frame) and "position" not in broken:
            context.line_volume = float(line_lengths(parsed.frame).sum())
    return tables


def _actuals(parsed: Parsed | None) -> list[tuple[Operation, tuple[str, int]]]:
    """Return each metered movement, with its file and its row."""
    if parsed is None:
        return []
    frame = parsed.frame.fillna({"batch": ""}).sort_values(["start", "end", "station", "action"])
    columns = ["start", "end", "station", "action", "batch", "product", "volume"]
    return [
        (Operation(*cells), (parsed.raw.file, parsed.raw.rows[row]))
        for row, *cells in frame[columns].itertuples()
    ]


def _case(
    ingested: Ingested,
    tables: Mapping[str, Parsed],
    frames: Mapping[str, pd.DataFrame],
    findings: Findings,
) -> Case:
    """Return the case for tables that have passed their checks, or raise for a bad nomination."""
    problem = to_problem(frames, ingested.settings, ingested.date)
    unpumpable = {}
    if "nominations" in tables:
        check_nominations(tables["nominations"], problem)
        findings.raise_any()
        unpumpable = unpumpable_batches(tables["nominations"], problem)
    times = {"due": "demand", "start": "demand", "available": "inventory", "until": "inventory"}
    actuals = _actuals(tables.get("actuals"))
    provenance = Provenance(
        has_days=ingested.has_days,
        stated_settings=tuple(sorted(ingested.settings.model_fields_set)),
        own_tables=tuple(ingested.own_tables),
        names_batches="linefill" not in frames or bool(frames["linefill"]["batch"].notna().any()),
        time_columns=tuple(c for c, table in times.items() if frames[table][c].notna().any()),
        actual_rows=tuple(row for _, row in actuals),
        unpumpable=unpumpable,
    )
    bare = Case(
        settings=ingested.settings,
        date=ingested.date,
        problem=problem,
        nominations=nominations(frames, ingested.settings),
        actuals=tuple(op for op, _ in actuals),
        provenance=provenance,
    )
    settings = settled(bare.settings, with_nominations(bare).problem)
    bare = bare.replace(settings=settings, ahead=look_ahead(frames, settings, ingested.date))
    bare = bare.with_problem(lot_size=settings.lot_size)
    case = with_nominations(bare)
    if not case.has_days:
        refuse_unpumpable(case)
    return case


def validate(ingested: Ingested) -> Case:
    """Return the case, or raise InputError with every problem.

    A day without a line fill gets none.
    """
    settings = ingested.settings
    findings = deepcopy(ingested.findings)
    context = Context(settings, Clock(settings.start_of(ingested.date), settings.zone))
    tables = _parsed(ingested, context, findings)
    periods = {name: close_periods(tables[name], context) for name in PERIODS if name in tables}
    check_tables(tables, context)
    findings.raise_any()
    frames = {name: parsed.frame for name, parsed in tables.items()}
    frames |= {name: by_day(tables[name], rows, context) for name, rows in periods.items()}
    case = _case(ingested, tables, frames, findings)
    problem = case.problem
    settings = case.settings
    findings.warnings += order_warnings(tables["demand"].frame.drop(periods["demand"]), settings)
    findings.warnings += later_nominations(case.nominations, settings)
    findings.warnings += rows_outside(tables, settings)
    findings.warnings += old_supply(tables["inventory"])
    findings.warnings += problem.opening_warnings()
    findings.warnings += dead_ends(problem) if problem.linefill else []
    findings.warnings += out_of_proportion(tables, problem, settings.volume_unit)
    return case.with_warnings(*findings.warnings)
