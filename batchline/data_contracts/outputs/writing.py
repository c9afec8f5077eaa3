"""Writes tables for spreadsheets. A name is never taken for a formula."""

from __future__ import annotations

import io
import logging
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from batchline.data_contracts.definitions.names import FORMULA_STARTS
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs import bucket
from batchline.data_contracts.places import Place, reaching, refuse_urls

LEAST_FREE_BYTES = 20 * 2**20
SHEET_ROWS = 2**20  # the most that a worksheet holds, with its header
log = logging.getLogger(__name__)


class WriteError(OSError):
    """A file could not be written. The message names it, and says what to do."""


def _write_error(path: Path, error: OSError) -> WriteError:
    if isinstance(error, WriteError):
        return error
    return WriteError(
        f"{path} could not be written: {error.strerror or error}. Free some space there, allow "
        "writing, or choose another place."
    )


def check_writable(folder: Place) -> None:
    """Refuse a folder that is read-only or full, before time goes into solving."""
    if not isinstance(folder, Path):
        bucket.check_bucket(folder)
        return
    refuse_urls(folder)
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError.about(existing, "This is a file, not a folder.", "Choose a folder.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        problem = f"Nothing can be written here: {error.strerror}."
        raise InputError.about(folder, problem, "Allow it, or choose another place.") from None
    if (free := shutil.disk_usage(existing).free) < LEAST_FREE_BYTES:
        problem = f"The disk has only {free / 2**20:.1f} MB free."
        raise InputError.about(folder, problem, "Free some space, or choose another place.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which then takes the place of `path` whole or not at all."""
    refuse_urls(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise _write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _keep_a_copy(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # some file systems have no links
        shutil.copy2(path, copy)


def _move_in(staging: Path, folder: Path, outdated: Collection[str], last: str | None) -> None:
    """Replace a folder's files one by one, and put the old ones back if any step fails."""
    new = sorted((path.name for path in staging.iterdir()), key=lambda name: name == last)
    names = dict.fromkeys([*outdated, *new])
    before = staging / ".before"
    before.mkdir()
    for name in (name for name in names if (folder / name).exists()):
        _keep_a_copy(folder / name, before / name)
    try:
        for name in (name for name in names if name == last or name not in new):
            (folder / name).unlink(missing_ok=True)
        for name in new:
            (staging / name).replace(folder / name)
    except BaseException:
        for name in names:
            with suppress(OSError):
                if (before / name).exists():
                    (before / name).replace(folder / name)
                else:
                    (folder / name).unlink()
        raise


@contextmanager
def filling(
    folder: Place, *, outdated: Collection[str] = (), last: str | None = None
) -> Iterator[Path]:
    """Yield a folder to write to. Its files then go into `folder`, all of them or none.

    The `outdated` files are removed from there. The file named `last` is missing while the others
    are replaced, so that a reader can tell if the process was killed on the way. In a
    bucket that is all that can be done, as the old files cannot be put back there.
    """
    if not isinstance(folder, Path):
        with tempfile.TemporaryDirectory() as local:
            yield Path(local)
            bucket.upload(Path(local), folder, outdated, last)
        return
    refuse_urls(folder)
    is_new = not folder.exists()
    home = folder.absolute().parent if is_new else folder
    staging = home / f".{folder.name}.{secrets.token_hex(4)}.partial"
    try:
        staging.mkdir(parents=True)
        yield staging
        if is_new and not folder.exists():
            staging.replace(folder)
        else:
            _move_in(staging, folder, outdated, last)
    except OSError as error:
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
        raise _write_error(folder, cause) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def write_file(path: Place, content: str | bytes) -> None:
    """Write a file whole, or not at all."""
    data = content.encode() if isinstance(content, str) else content
    if isinstance(path, Path):
        with replacing(path) as partial:
            partial.write_bytes(data)
    else:
        with reaching(path):
            path.write_bytes(data)


def _guarded(cell: object) -> object:
    if isinstance(cell, pd.Timestamp):
        return cell.isoformat()
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_csv(path: Place, frame: pd.DataFrame) -> None:
    """An apostrophe guards a name that starts like a formula. Our reader removes it again."""
    text = frame.astype(object).map(_guarded).to_csv(index=False, lineterminator="\n")
    # Excel needs the mark to read accents. Other readers are better off without it.
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _too_long(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Warn of a table that no sheet holds, and return a note to take its place."""
    note = (
        f"The table {name} has {len(frame):,} rows, which do not fit on a sheet. "
        f"It is left out of the workbook, and `--out` writes it as {name}.csv."
    )
    log.warning("Warning: %s", note)
    return pd.DataFrame({"note": [note]})


def write_workbook(path: Place, frames: Mapping[str, pd.DataFrame]) -> None:
    """Write a workbook with one sheet for each table."""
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
            shown = frame if len(frame) < SHEET_ROWS else _too_long(name, frame)
            without_zones(shown).to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.set_column(0, len(shown.columns), 18)
    write_file(path, content.getvalue())


def without_zones(frame: pd.DataFrame) -> pd.DataFrame:
    """Return local times as the wall clock shows them, for Excel and for the store."""
    zoned = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.DatetimeTZDtype)]
    return frame.assign(**{str(name): frame[name].dt.tz_localize(None) for name in zoned})
