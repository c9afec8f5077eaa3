"""A place is a file or a folder, on a disk or in an S3 bucket.

A place in a bucket is a `UPath`, which has the methods of a `Path`. The commands, the flows and the
Python API turn what they are given into places, so most other code need not tell the two apart.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, overload

from batchline.data_contracts.findings import InputError, UnavailableError

if TYPE_CHECKING:
    from upath import UPath

Place: TypeAlias = "Path | UPath"
AnyPlace: TypeAlias = "str | PathLike[str] | UPath"
# `Path` makes one slash of the two. A bucket's name has no colon and no @, so no URL with a
# password in it is matched.
_IN_BUCKET = re.compile(r"s3a?:/{1,2}(?P<key>[\w.-]+(/.*)?)")
_SCHEME = re.compile(r"[A-Za-z][\w+.:-]+:")


@overload
def place(given: None) -> None: ...
@overload
def place(given: AnyPlace) -> Place: ...
def place(given: AnyPlace | None) -> Place | None:
    """Return the place that a path or a URL like `s3://bucket/folder` names."""
    if given is None:
        return None
    text = given.as_posix() if isinstance(given, Path) else str(given)
    if not (found := _IN_BUCKET.fullmatch(text)):
        return Path(text)
    from upath import UPath

    # Other workers change the bucket too, so a listing is never kept for later.
    return UPath(f"s3://{found['key'].rstrip('/')}", use_listings_cache=False)


def places_by_name(given: Mapping[str, AnyPlace] | None) -> dict[str, Place]:
    """Return the places from which some tables are to be read."""
    return {name: place(own) for name, own in (given or {}).items()}


def refuse_urls(*places: Place | None) -> None:
    """Refuse any other URL, which would be taken for a local folder with a name like `ftp:`.

    The message shows only its scheme, since the rest may hold a password.
    """
    for part in (part for path in places if isinstance(path, Path) for part in path.parts):
        if _SCHEME.fullmatch(part):
            problem = "This is a URL that cannot be used here."
            remedy = "Give a path, or a URL like s3://bucket/folder with no password in it."
            raise InputError.about(f"{part}//…", problem, remedy)


@contextmanager
def reaching(where: Place) -> Iterator[None]:
    """Turn a bucket's errors into ours. That a file is missing is left to the caller."""
    try:
        yield
    except (InputError, FileNotFoundError):
        raise
    except Exception as error:  # s3fs and botocore have many kinds
        if isinstance(where, Path):
            raise
        said = f"{type(error).__name__}: {str(error)[:160]}"
        if isinstance(error, ImportError):
            remedy = "Install batchline[s3]."
        elif isinstance(error, PermissionError | ValueError) or "Credentials" in said:
            remedy = "Check the URL, the AWS credentials and their rights."
        else:
            problem = f"The bucket does not answer ({said})."
            raise UnavailableError.about(where, problem, "Check it, and run again.") from None
        raise InputError.about(where, f"The bucket cannot be used ({said}).", remedy) from None


def listing(folder: Place) -> dict[str, bool]:
    """Return the names in a folder, each with whether it is a folder too.

    A bucket says both in one answer, where a question for each name would take minutes.
    """
    if isinstance(folder, Path):
        return {path.name: path.is_dir() for path in folder.iterdir()}
    with reaching(folder):
        found = folder.fs.ls(folder.path, detail=True)
    start = f"{folder.path.rstrip('/')}/"
    kinds = {entry["name"].removeprefix(start).rstrip("/"): entry["type"] for entry in found}
    return {name: kind == "directory" for name, kind in kinds.items() if name and "/" not in name}
