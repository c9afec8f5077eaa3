"""The store's DuckDB file, on a disk or in a bucket. Both kinds have the same methods.

On a disk, the file is changed where it is. For a bucket, a local copy is changed and sent back, on
the condition that no other run has replaced the file meanwhile. If one has, the change is made
again on that run's file. So no run waits for another, and none can undo another's work.
"""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from duckdb import DuckDBPyConnection

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs import bucket
from batchline.data_contracts.places import Place, reaching
from batchline.flows.store import connection
from batchline.flows.store.connection import StoreBusyError

if TYPE_CHECKING:
    from upath import UPath

Change = Callable[[DuckDBPyConnection], bool]  # it returns whether it has changed anything
ATTEMPTS = 20  # each is lost only to another run that has stored something
CHUNK_BYTES = 2**26
_UNKNOWN = "unknown"  # the ETag of a copy that may differ from every version in the bucket


@dataclass(frozen=True)
class DiskFile:
    """A store on a disk."""

    path: Path

    def exists(self) -> bool:
        """Return whether there is a store yet."""
        return self.path.exists()

    def is_read_only(self) -> bool:
        """Return whether the file is there, and may not be written."""
        return self.exists() and not os.access(self.path, os.W_OK)

    def is_outdated(self) -> bool:
        """Return whether it needs migrating. Refuse a file that is no store, or is too new."""
        return self.exists() and connection.is_outdated(self.path)

    def reading(self) -> AbstractContextManager[DuckDBPyConnection]:
        """Give a connection that never changes the file."""
        return connection.reading(self.path)

    def write(self, change: Change) -> bool:
        """Make or migrate the store, and make a change. Return whether that changed anything."""
        with connection.writing(self.path, connection.WAIT_SECONDS) as db:
            return change(db)


class BucketFile:
    """A store in a bucket. It is fetched again only when its ETag has changed."""

    def __init__(self, where: UPath) -> None:
        self.where = where
        folder = Path(tempfile.mkdtemp(prefix="batchline-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        self._copy = DiskFile(folder / "store.duckdb")
        self._etag: str | None = _UNKNOWN  # of the version that the copy is. None: there is none.
        self._one_thread = threading.RLock()

    def _fetch(self) -> str:
        """Copy the file, and return its ETag. s3fs raises if it is replaced on the way."""
        with (
            reaching(self.where),
            self.where.fs.open(self.where.path, cache_type="none") as source,
            self._copy.path.open("wb") as target,
        ):
            from s3fs.utils import FileExpired

            with suppress(FileExpired):
                shutil.copyfileobj(source, target, CHUNK_BYTES)
                return str(source.details["ETag"])
        return _UNKNOWN

    def _refresh(self) -> None:
        """Make the copy what the bucket has now."""
        while (etag := bucket.details(self.where).get("ETag")) != self._etag:
            self._etag = _UNKNOWN
            for path in self._copy.path.parent.glob("*.duckdb*"):
                path.unlink()
            fetched = etag and self._fetch()
            if fetched != _UNKNOWN:
                try:
                    self._copy.is_outdated()
                except InputError as error:  # it names the copy
                    named = (replace(found, file=str(self.where)) for found in error.problems)
                    raise InputError(named) from None
                self._etag = fetched
                return

    def exists(self) -> bool:
        """Return whether there is a store yet."""
        return "ETag" in bucket.details(self.where)

    def is_read_only(self) -> bool:
        """Return False: a bucket's rights are for its folders."""
        return False

    def is_outdated(self) -> bool:
        """Return whether it needs migrating. Refuse a file that is no store, or is too new."""
        with self._one_thread:
            self._refresh()
            return self._copy.is_outdated()

    @contextmanager
    def reading(self) -> Iterator[DuckDBPyConnection]:
        """Give a connection that never changes the file."""
        with self._one_thread:
            self._refresh()
            with self._copy.reading() as db:
                yield db

    def write(self, change: Change) -> bool:
        """Make or migrate the store, and make a change. Return whether that changed anything."""
        with self._one_thread:
            for _ in range(ATTEMPTS):
                is_behind = self.is_outdated() or not self._etag
                etag, self._etag = self._etag, _UNKNOWN
                if not (self._copy.write(change) or is_behind):
                    self._etag = etag
                    return False
                content = self._copy.path.read_bytes()
                if written := bucket.write_if_unchanged(self.where, content, etag):
                    self._etag = written
                    return True
        raise StoreBusyError(self.where, "other runs, which keep replacing it")


_bucket_file = cache(BucketFile)  # a process keeps one copy of each store


def store_file(where: Place) -> DiskFile | BucketFile:
    """Return the file of the store at a place."""
    return DiskFile(where.absolute()) if isinstance(where, Path) else _bucket_file(where)
