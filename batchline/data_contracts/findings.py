"""What is wrong with the input, and where."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches


@dataclass(frozen=True)
class Finding:
    """One fault in the input: where it is, and what to do about it."""

    file: str
    row: int | None
    column: str | None
    value: str | None
    problem: str
    remedy: str

    def __str__(self) -> str:
        where = [self.file]
        if self.row is not None:
            where.append(f"row {self.row}")
        if self.column:
            where.append(f"column {self.column}")
        if self.value is not None:
            where.append(f"value {self.value[:80]!r}")
        return f"{', '.join(where)}: {self.problem} {self.remedy}"


class InputError(Exception):
    """The input cannot be used. `problems` lists everything found, each with its remedy."""

    def __init__(self, problems: Iterable[Finding]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def about(cls, file: object, problem: str, remedy: str, row: int | None = None) -> InputError:
        """Return an error with a single finding."""
        return cls([Finding(str(file), row, None, None, problem, remedy)])


class NotArrivedError(InputError):
    """A day's folder or one of its tables is not there. It may yet come."""


class UnavailableError(NotArrivedError):
    """A database or a server is down, locked or does not answer."""


class NoFolderError(NotArrivedError):
    """The case has no folder for the date, as on a weekend."""


@dataclass
class Findings:
    """All that is wrong or doubtful in a case, gathered so that it is reported at once."""

    problems: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    kind: type[InputError] = InputError  # it tells whether the trouble may pass

    @property
    def is_table_missing(self) -> bool:
        """Return whether a table is not there, or could not be fetched. It may yet come."""
        return issubclass(self.kind, NotArrivedError)

    def add(
        self,
        file: str,
        row: int | None,
        column: str | None,
        value: object,
        problem: str,
        remedy: str,
    ) -> None:
        """Note one fault."""
        self.problems.append(Finding(file, row, column, shown(value), problem, remedy))

    def note_left_out(self, file: str, count: int, total: int, why: str) -> None:
        """Warn that a setting has left some of a table's rows out, if it has."""
        if count:
            self.warnings.append(f"{file}: {count:,} of {total:,} rows are left out, as {why}.")

    def add_error(self, error: InputError) -> None:
        """Note the faults of an error. The narrowest kind of error is the one to raise."""
        self.problems += error.problems
        for kind in (NotArrivedError, UnavailableError):
            if isinstance(error, kind) and issubclass(kind, self.kind):
                self.kind = kind

    def listed(self) -> list[Finding]:
        """Return each fault once, by file and row."""
        return sorted(dict.fromkeys(self.problems), key=lambda found: (found.file, found.row or 0))

    def raise_any(self) -> None:
        """Raise InputError if anything is wrong."""
        if self.problems:
            raise self.kind(self.listed())


class BadValueError(ValueError):
    """One cell or setting cannot be read. Its arguments are the problem and the remedy."""


def shown(value: object) -> str | None:
    """Return a value as a message quotes it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return None if value is None else str(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the nearest of the known words, or else a list of them."""
    by_key = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), by_key, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {by_key[close[0]]!r}?"
    return f"Use one of: {', '.join(list(by_key.values())[:20])}."
