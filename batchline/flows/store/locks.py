"""Lets one run at a time do something: by a file lock on a disk, and by a lease in a bucket.

A lease is an object that only one run can create, because the write is conditional. Its holder
writes it again every few seconds. If that stops, as when the holder is killed, another run takes
the lease over. No plan depends on a lease, since the store's own writes are conditional too.
"""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs import bucket
from batchline.data_contracts.places import Place

if TYPE_CHECKING:
    from upath import UPath

LEASE_SECONDS = 60.0  # a lease that has not been written for so long is free
RENEWALS = 6  # in that time
LOOK_SECONDS = 1.0  # between two looks at a lease that another run holds
log = logging.getLogger(__name__)


class Lease:
    """A lock in a bucket, with the methods of a `FileLock`."""

    def __init__(self, where: UPath) -> None:
        self.where = where
        self._etag: str | None = None  # of our last write, for as long as the lease is ours
        self._is_released = threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)

    def _write(self, over: str | None) -> str | None:
        return bucket.write_if_unchanged(self.where, secrets.token_hex().encode(), over)

    def _take(self) -> str | None:
        found = bucket.details(self.where)
        is_held = found and time.time() - found["LastModified"].timestamp() < LEASE_SECONDS
        return None if is_held else self._write(found.get("ETag"))

    def _renew(self) -> None:
        while self._etag and not self._is_released.wait(LEASE_SECONDS / RENEWALS):
            with suppress(InputError):  # the bucket may answer again in time
                self._etag = self._write(self._etag)

    def acquire(self, *, blocking: bool = True) -> None:
        """Take the lease. Wait for it, or else raise Timeout if another run holds it."""
        while not (etag := self._take()):
            if not blocking:
                raise Timeout(str(self.where))
            time.sleep(LOOK_SECONDS)
        self._etag = etag
        self._renewing.start()

    def release(self) -> None:
        """Give the lease up, unless another run has taken it over."""
        self._is_released.set()
        self._renewing.join()
        with suppress(InputError):  # then it runs out by itself
            if self._etag and self._write(self._etag):
                bucket.remove(self.where)


@contextmanager
def holding(where: Place, what_others_do: str) -> Iterator[None]:
    """Wait until no other run holds a lock, and hold it."""
    lock = FileLock(where) if isinstance(where, Path) else Lease(where)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.warning("Waiting for another run that is %s.", what_others_do)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
