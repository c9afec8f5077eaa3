"""Writes tables for spreadsheets. A name is never taken for a formula."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from batchline.data_contracts.reading.names import FORMULA_STARTS


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `path` whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Whole or not at all."""
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def _guarded(cell: object) -> object:
    if isinstance(cell, pd.Timestamp):
        return cell.isoformat()
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """An apostrophe guards a name that starts like a formula. Our reader removes it again."""
    text = frame.astype(object).map(_guarded).to_csv(index=False, lineterminator="\n")
    # Excel needs the mark to read accents. Other readers are better off without it.
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_workbook(path: Path, frames: Mapping[str, pd.DataFrame]) -> None:
    """One sheet a table."""
    options = {"strings_to_formulas": False, "strings_to_urls": False}
    content = io.BytesIO()
    with pd.ExcelWriter(
        content,
        engine="xlsxwriter",
        datetime_format="yyyy-mm-dd hh:mm",
        engine_kwargs={"options": options},
    ) as writer:
        for name, frame in frames.items():
            sheet = writer.book.add_worksheet(name)
            # Its default also takes {=...} for an array formula, whatever the options say.
            sheet.add_write_handler(
                str,
                lambda s, row, col, text, *style: (
                    s.write_string(row, col, text, *style) if text else 0
                ),
            )
            without_zones(frame).to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.set_column(0, len(frame.columns), 18)
    write_file(path, content.getvalue())


def without_zones(frame: pd.DataFrame) -> pd.DataFrame:
    """Local times as the wall clock shows them, for Excel and for the store."""
    zoned = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.DatetimeTZDtype)]
    return frame.assign(**{str(name): frame[name].dt.tz_localize(None) for name in zoned})
