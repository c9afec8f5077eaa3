"""Opens a store on a disk briefly, taking turns with other runs and waiting out other programs."""

from __future__ import annotations

import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs.writing import replacing
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.flows.store.schema import MIGRATIONS, migrate, version_of

WAIT_SECONDS = 5.0  # for another program
TURN_SECONDS = 60.0  # for another run of ours, which never holds the store for long
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "storage_compatibility_version": "v1.0.0",
    "autoinstall_known_extensions": False,
}


class StoreBusyError(Exception):
    """Another process holds the store. A plan that was to be stored is kept at `kept_at`."""

    def __init__(self, path: Place, holder: str, kept_at: Place | None = None) -> None:
        super().__init__(path, holder, kept_at)
        self.path = path
        self.holder = holder
        self.kept_at = kept_at
        self.plan: Plan | None = None

    def __str__(self) -> str:
        kept = f" The plan is kept in {self.kept_at}, and the next write stores it."
        return f"The store {self.path} is held by {self.holder}.{kept if self.kept_at else ''}"


def _on_disk(db: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """DuckDB opens a CSV, JSON or Parquet file as a view in memory, where a plan would vanish."""
    sql = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
    if not db.execute(sql).fetchall()[0][0]:
        db.close()
        raise duckdb.IOException("it holds a table, not a database")
    return db


def _connect(path: Path, *, read_only: bool, wait: float = 0.0) -> duckdb.DuckDBPyConnection:
    deadline = time.monotonic() + wait
    while True:
        try:
            return _on_disk(duckdb.connect(path, read_only=read_only, config=_CONFIG))
        except duckdb.Error as error:
            ours = isinstance(error, duckdb.ConnectionException)
            if not ours and not re.search(
                r"Could not set lock|already open|another process", str(error)
            ):
                problem = f"The file cannot be opened as a store: {str(error)[:200]}"
                raise InputError.about(
                    path, problem, "Give a DuckDB file, or a new path."
                ) from None
            if time.monotonic() >= deadline:
                named = re.search(r"(?:held in|open in)\s+(.+?\(PID \d+\))", str(error), re.DOTALL)
                holder = "a connection in this process" if ours else "another process"
                raise StoreBusyError(path, named[1] if named else holder) from None
        time.sleep(0.1)


@contextmanager
def _our_turn(path: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(f"{path}.lock", timeout=TURN_SECONDS))
        except Timeout:
            raise StoreBusyError(path, "another Batchline run") from None
        except OSError:
            pass  # in a folder that we may only read, there is no turn to take
        yield


@contextmanager
def writing(path: Path, wait: float) -> Iterator[duckdb.DuckDBPyConnection]:
    """Give a connection for writing, after making or migrating the store."""
    with _our_turn(path):
        if not path.exists():
            with replacing(path) as partial, closing(_connect(partial, read_only=False)) as db:
                migrate(db, path)
        with closing(_connect(path, read_only=False, wait=wait)) as db:
            migrate(db, path)
            yield db


def is_outdated(path: Path) -> bool:
    """Return whether a store needs migrating. Refuse a file that is no store, or is too new."""
    with _our_turn(path), closing(_connect(path, read_only=True)) as db:
        return version_of(db, path) < len(MIGRATIONS)


def _copy(path: Path, copy: Path) -> None:
    try:
        for suffix in ("", ".wal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{suffix}", f"{copy}{suffix}")
    except PermissionError:  # Windows lets nobody read a file that is locked
        raise StoreBusyError(path, "another process") from None


@contextmanager
def reading(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """Give a connection that never changes the file.

    One that is locked or of an older version is read from a copy.
    """
    with _our_turn(path) if path.exists() else ExitStack(), ExitStack() as stack:
        db = None
        if path.exists():
            try:
                db = stack.enter_context(closing(_connect(path, read_only=True)))
            except StoreBusyError as busy:
                if "this process" in busy.holder:  # copying would release that connection's lock
                    raise
        if db is None or version_of(db, path) < len(MIGRATIONS):
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy.duckdb"
            _copy(path, copy)
            db = stack.enter_context(closing(_connect(copy, read_only=False)))
            migrate(db, path)
        yield db
