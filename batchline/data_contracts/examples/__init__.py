"""The bundled cases."""

from __future__ import annotations

import shutil
from pathlib import Path

import pandas as pd

from batchline.data_contracts.definitions.tables import NUMBER_KINDS, SNAPSHOTS, TABLES, TIME_KINDS
from batchline.data_contracts.findings import InputError, suggestion
from batchline.data_contracts.outputs.writing import write_workbook
from batchline.data_contracts.places import refuse_urls
from batchline.data_contracts.reading.folder import dated_folders

FOLDER = Path(__file__).parent
EXAMPLES = {
    "paper-1": "Example 1 of Baghban and Yousefikhoshbakht: two sources, three depots, ten days",
    "paper-2": "their Example 2: five days, one source at a time",
    "dual-purpose": "a hub receives one product while it injects another",
    "stripped-buffer": "serving all demand would strip the buffer between a forbidden pair",
    "regional-week": "synthetic: one source, five depots, a week",
    "regional-month": "synthetic: the same line for a month, with tanks and a slow depot",
    "trunk-week": "synthetic: three sources, eight depots, a week",
    "trunk-fortnight": "synthetic: the same line with orders every two days",
    "trunk-month": "synthetic: the same line for a month",
    "cycle-month": "synthetic: a month of a line that is run daily, and the cycle that it repeats",
    "branched": "synthetic: a fortnight of a trunk with a lateral and an airport stub",
    "system": "synthetic: a tank farm with a trunk, a feeder and a line out, and a side stream",
    "carrier": "synthetic: a common carrier with three shippers, from 2026-03-02 to 2026-03-08",
    "daily": "synthetic: a short line with dated folders from 2026-03-02 to 2026-03-09",
}


def write_example(name: str, folder: Path, *, xlsx: bool = False) -> None:
    """Copy a bundled case into an empty folder."""
    if name not in EXAMPLES:
        raise InputError.about(name, "There is no such example.", suggestion(name, EXAMPLES))
    refuse_urls(folder)  # that of a bucket too, as an example is there to be edited
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError.about(folder, "This is not an empty folder.", "Choose a new one.")
    shutil.copytree(FOLDER / name, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    if xlsx:
        _gather(folder, every_table=True)
        for day in dated_folders(folder):
            _gather(folder / day, every_table=False)


def _gather(folder: Path, *, every_table: bool) -> None:
    """Replace a folder's CSV files by one workbook that has every column to fill in."""
    frames = {}
    for name, table in TABLES.items():
        path = folder / f"{name}.csv"
        columns = [column.name for column in table.columns]
        if path.exists():
            numeric = [c.name for c in table.columns if c.kind in (*NUMBER_KINDS, *TIME_KINDS)]
            text = dict.fromkeys(set(columns) - set(numeric), str)
            frames[name] = pd.read_csv(path, dtype=text).reindex(columns=columns)
            path.unlink()
        elif every_table and table.optional and not (name in SNAPSHOTS and dated_folders(folder)):
            frames[name] = pd.DataFrame(columns=columns)
    write_workbook(folder / "tables.xlsx", frames)
