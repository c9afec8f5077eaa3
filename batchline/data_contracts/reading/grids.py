"""A file's content as a grid of cells, with rows numbered as its user sees them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.findings import InputError, shown

HEADER_WITHIN = 60  # rows from the top
Row = Sequence[Any]
Body = list[tuple[int, Row]]  # each row with its number


@dataclass(frozen=True)
class BrokenCell:
    """A cell that has no value to read, such as a spreadsheet error."""

    text: str
    problem: str = "This is a spreadsheet error."
    remedy: str = "Correct the formula, or type the value."

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Measured:
    """A cell, with the units that its number format or its row gives it."""

    cell: Any
    units: tuple[str, ...]
    density: float | None = None

    def __str__(self) -> str:
        return " ".join((str(shown(self.cell)), *self.units))


def bare(cell: Any) -> Any:
    """Return a cell without what is known of its unit."""
    return cell.cell if isinstance(cell, Measured) else cell


class CellRange(NamedTuple):
    """Merged cells. Both ends are included, and count from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class Grid:
    """The cells of a text file, a sheet or a query."""

    file: str
    rows: list[Row]
    delimiter: str | None = None
    first_row: int = 1
    hidden: frozenset[int] = frozenset()  # rows, from 0
    struck: frozenset[int] = frozenset()  # rows with a cell that is struck through
    merged: tuple[CellRange, ...] = ()
    is_1904: bool = False  # serial dates count from 1904


View = Callable[[int | None], Grid]  # one way to see a file; it takes the most rows to read


def is_blank(cell: Any) -> bool:
    """Return whether a cell looks empty."""
    return cell is None or (isinstance(cell, str) and not cell.strip(" \t\xa0\u200b\ufeff\x1a"))


def cell_at(row: Row, position: int) -> Any:
    """Return a cell, or None where it is blank or the row is short."""
    return row[position] if position < len(row) and not is_blank(row[position]) else None


def too_large(file: str, what: str) -> InputError:
    """Return the error for a file past one of the limits."""
    return InputError.about(file, f"The file {what}.", "Export only what the plan needs.")


def check_unpacked(file: str, size: int) -> None:
    """Refuse a file that would fill the memory."""
    if size > limits.UNPACKED_BYTES:
        raise too_large(file, f"unpacks to more than {limits.UNPACKED_BYTES // 2**20} MB")


def bounded(file: str, rows: Iterable[Row]) -> list[Row]:
    """Return the rows up to the last that holds something, if they are within the limits."""
    kept: list[Row] = []
    cells = blanks = 0
    for row in rows:
        if not any(row) and all(cell in (None, "") for cell in row):
            blanks += 1  # formatting can stretch a sheet far past its data
            if blanks > limits.ROWS_READ:
                break
            continue
        kept += [()] * blanks
        kept.append(row)
        cells = cells + len(row)
        blanks = 0
        if len(kept) > limits.ROWS_READ + HEADER_WITHIN:
            raise too_large(file, f"has more than {limits.ROWS_READ:,} rows")
        if cells > limits.CELLS or any(row[limits.COLUMNS :]):
            raise too_large(
                file, f"has more than {limits.COLUMNS} columns or {limits.CELLS:,} cells"
            )
    return kept


@contextmanager
def unreadable_as_input_error(file: str, kind: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file. Users get one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        problem = f"The file cannot be read as {kind}: {str(error)[:120]}."
        raise InputError.about(file, problem, "Save it again, without a password.") from None
