"""Writes to an S3 bucket. It has no renames and no locks, but it can write on a condition."""

from __future__ import annotations

import secrets
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.places import reaching

if TYPE_CHECKING:
    from upath import UPath

# The object is not as the condition says, or another conditional write to it is under way.
_CONFLICTS = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}


def write_if_unchanged(where: UPath, content: bytes, etag: str | None) -> str | None:
    """Write an object if it still has an ETag, or with None if there is no such object yet.

    Return its new ETag, or None if someone else has got there first.
    """
    system: Any = where.fs
    bucket, key, _ = system.split_path(where.path)
    condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
    with reaching(where):
        try:
            reply = system.call_s3("put_object", Bucket=bucket, Key=key, Body=content, **condition)
        except OSError as error:
            code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
            if code == "NoSuchBucket":
                problem = "There is no such bucket."
                raise InputError.about(where, problem, "Make it, or correct the URL.") from None
            if code in _CONFLICTS:
                return None
            raise
    return str(reply["ETag"])


def details(where: UPath) -> dict[str, Any]:
    """Return what the bucket knows of an object, such as its ETag, or nothing if it is missing."""
    with suppress(FileNotFoundError), reaching(where):
        return dict(where.fs.info(where.path))
    return {}


def remove(where: UPath) -> None:
    """Remove an object, if it is there."""
    with reaching(where):
        where.fs.rm_file(where.path)


def check_bucket(folder: UPath) -> None:
    """Refuse a bucket that we may not write to, or that would let two runs overwrite each other."""
    probe = folder / f".probe-{secrets.token_hex(4)}"
    etag = write_if_unchanged(probe, b"first", None)
    is_careless = any(write_if_unchanged(probe, b"second", wrong) for wrong in (None, '"0"'))
    remove(probe)
    if is_careless or not etag:
        problem = "This server does not honour conditional writes (If-Match and If-None-Match)."
        raise InputError.about(folder, problem, "Use one that does, or a disk.")


def upload(staging: Path, folder: UPath, outdated: Collection[str], last: str | None) -> None:
    """Put a local folder's files into a bucket's. The one named `last` is missing meanwhile."""
    names = [path.name for path in staging.iterdir() if path.name != last]
    for name in filter(None, {last, *outdated} - set(names)):
        remove(folder / name)
    with reaching(folder):
        for some in filter(None, (names, [last] if last else [])):
            folder.fs.pipe({(folder / name).path: (staging / name).read_bytes() for name in some})
