"""Where a table comes from: a file, a sheet, a Parquet folder, a query, a URL or a frame."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from functools import partial

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.definitions.table_settings import TableSettings
from batchline.data_contracts.definitions.tables import ORDERED, SNAPSHOTS, Table
from batchline.data_contracts.findings import Findings, InputError, NotArrivedError
from batchline.data_contracts.places import Place
from batchline.data_contracts.reading.formats import views_of
from batchline.data_contracts.reading.grids import Grid, View
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.layout import read_raw
from batchline.data_contracts.reading.parquet import parquet_grid
from batchline.data_contracts.reading.part_folders import Part, parts_in
from batchline.data_contracts.reading.remote.sql import takes_date
from batchline.data_contracts.reading.remote.urls import DATE_IN_URL, NoFileError, download
from batchline.data_contracts.reading.selection import KnownNames
from batchline.data_contracts.reading.text import read_bytes, unpacked


def is_dated(said: TableSettings) -> bool:
    """Return whether a table's query or URL may take the plan's date."""
    in_url = DATE_IN_URL.search(said.url) or said.url.startswith(("env:", "block:"))
    return bool(in_url or takes_date(said.query))


def _require_rows(raw: RawTable) -> None:
    """A snapshot that is not loaded yet looks just like a day with nothing to do."""
    if not raw.rows:
        remedy = (
            "Run again once the day's rows are loaded. If it can really have none, under "
            f"[tables.{raw.table.name}] in pipeline.toml write may_be_empty = true."
        )
        raise NotArrivedError.about(raw.file, "It gives no rows.", remedy)


def _require_order(file: str, parts: list[Part]) -> None:
    values = {item for partition, _ in parts for item in partition.items() if item[0] != "line"}
    if len(values) > len(dict(values)):
        problem = "The order of this table's rows matters, and its partitions have lost that."
        raise InputError.about(file, problem, "Export it without partitions.")


@dataclass(frozen=True)
class TableSource:
    """A table's file or data frame. With neither, pipeline.toml says where the table is."""

    path: Place | None = None
    sheet: str | None = None
    answer: Grid | InputError | None = None  # to its query, once that has been run
    frame: Grid | None = None

    @property
    def is_remote(self) -> bool:
        """Return whether it is a query or a URL."""
        return not (self.path or self.frame)

    def __str__(self) -> str:
        name = self.path.name if self.path else "pipeline.toml"
        return f"{name}, sheet {self.sheet}" if self.sheet else name

    def read(
        self, table: Table, date: dt.date, settings: Settings, names: KnownNames, findings: Findings
    ) -> RawTable | None:
        """Return the table, or None if it cannot be made out. `findings` then says why."""
        said = settings.of_table(table.name)
        try:
            views = self._views(table.name, date, settings, findings)
            raw = read_raw(table, views, settings, names, findings)
            if raw and self.is_remote and table.name in SNAPSHOTS and not said.may_be_empty:
                _require_rows(raw)
        except InputError as error:
            if table.name == "linefill" and isinstance(error, NoFileError) and is_dated(said):
                file = error.problems[0].file
                findings.warnings.append(f"{file} is not there, so no line fill is read from it.")
            else:
                findings.add_error(error)
            return None
        return raw

    def _views(
        self, table: str, date: dt.date, settings: Settings, findings: Findings
    ) -> list[View]:
        said = settings.of_table(table)
        if self.path:
            file = self.path.name
            if self.path.is_dir():
                parts = parts_in(self.path)
            else:
                parts = [({}, unpacked(file, file, read_bytes(self.path)))]
        elif isinstance(self.answer, InputError):
            raise self.answer
        elif grid := self.answer or self.frame:
            return [lambda most: replace(grid, rows=grid.rows[:most])]
        else:
            file, parts = download(table, said, date)
        if table in ORDERED:
            _require_order(file, parts)
        if len(parts) > 1 or parts[0][0]:
            return [partial(parquet_grid, file, parts)]
        sheet = said.sheet or self.sheet
        views = views_of(file, parts[0][1], sheet, settings.encoding, findings)
        if not views:
            raise InputError.about(file, "The workbook shows no sheet.", "Unhide the table's.")
        return views
