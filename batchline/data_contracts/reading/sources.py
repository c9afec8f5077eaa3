"""Where a table comes from: a file, a sheet, a Parquet folder, a query or a URL."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from batchline.data_contracts.findings import Findings, InputError, NotArrivedError
from batchline.data_contracts.reading import remote
from batchline.data_contracts.reading.formats import views_of
from batchline.data_contracts.reading.grids import View
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.layout import read_raw
from batchline.data_contracts.reading.parquet import parquet_grid, parts_in
from batchline.data_contracts.reading.selection import KnownNames
from batchline.data_contracts.reading.text import read_bytes
from batchline.data_contracts.settings import Settings
from batchline.data_contracts.tables import Table


@dataclass(frozen=True)
class Source:
    """A table's file. With no path, pipeline.toml says where the table is."""

    path: Path | None = None
    sheet: str | None = None

    def __str__(self) -> str:
        name = self.path.name if self.path else "pipeline.toml"
        return f"{name}, sheet {self.sheet}" if self.sheet else name

    def read(
        self, table: Table, date: dt.date, settings: Settings, names: KnownNames, findings: Findings
    ) -> RawTable | None:
        """None if the table cannot be made out; `findings` then says why."""
        try:
            views = self._views(table.name, date, settings, names, findings)
            return read_raw(table, views, settings, names, findings)
        except InputError as error:
            is_carried = table.name == "linefill" and isinstance(error, remote.NoFileError)
            if not (is_carried and settings.of_table(table.name).is_dated):
                findings.problems += error.problems
                findings.table_missing |= isinstance(error, NotArrivedError)
            return None

    def _views(
        self, table: str, date: dt.date, settings: Settings, names: KnownNames, findings: Findings
    ) -> list[View]:
        said = settings.of_table(table)
        if self.path:
            file = self.path.name
            parts = parts_in(self.path) if self.path.is_dir() else [({}, read_bytes(self.path))]
        elif said.query:
            grid = remote.query_grid(table, said, date)
            return [lambda most: replace(grid, rows=grid.rows[:most])]
        else:
            file, parts = remote.download(table, said, date)
        if len(parts) > 1 or parts[0][0]:
            return [partial(parquet_grid, file, parts)]
        known = [name for keys in names.values() for name in keys]
        sheet = said.sheet or self.sheet
        views = views_of(file, parts[0][1], sheet, settings.encoding, known, findings)
        if not views:
            raise InputError.about(file, "The workbook shows no sheet.", "Unhide the table's.")
        return views
