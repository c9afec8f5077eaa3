"""Finds the parts of a Parquet export on any file system, if it has a plain layout.

In a plain layout, each file is a part or a harmless marker, and each folder is a partition like
`station=101`. Anything else may be a log that says which parts count, so it is refused.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.places import Place, place
from batchline.data_contracts.reading.text import read_bytes

Partition = Mapping[str, str | None]  # the columns in the names of a part's folders
Part = tuple[Partition, bytes]

_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|\..*\.crc|\.DS_Store|.*_\$folder\$|")
_PARTITION = re.compile(r"[^_.=][^=]*=.*")
_UNFINISHED = re.compile(r"[_.].*(temporary|staging|magic).*")


def _strangers_inside(folders: list[str], file: str) -> Iterator[str]:
    """Yield the first name in a path that has no place in a plain layout, if there is one."""
    if odd_folders := [name for name in folders if not _PARTITION.fullmatch(name)]:
        yield odd_folders[0]
    elif file.startswith(("_", ".")) and not _MARKER.fullmatch(file):
        yield file


def _strangers_above(system: Any, folder: str) -> Iterator[str]:
    """Yield the names that show the folder to be only a piece of a table with a log."""
    with suppress(PermissionError):  # a user of a bucket may have rights to one prefix only
        while _PARTITION.fullmatch(posixpath.basename(folder)):
            folder = posixpath.dirname(folder)
            for path in system.ls(folder, detail=False):
                yield from _strangers_inside([], posixpath.basename(path.rstrip("/")))
        # Iceberg keeps its log in a folder beside the one that holds the parts.
        beside = f"{posixpath.dirname(folder)}/metadata"
        if posixpath.basename(folder) == "data" and system.exists(beside):
            yield "metadata"


def _by_number(path: str) -> list[Any]:
    """Return a key by which part-2 comes before part-10."""
    return [int(piece) if n % 2 else piece for n, piece in enumerate(re.split(r"(\d+)", path))]


def finished_parts(label: str, system: Any, folder: str) -> list[tuple[Partition, str]]:
    """Return each part's partition and path, in a folder of an fsspec file system."""
    found = system.find(folder, withdirs=True, detail=True)
    strangers = list(_strangers_above(system, folder))
    parts: list[tuple[Partition, str]] = []
    for path in sorted(found.keys() - {folder, f"{folder}/"}, key=_by_number):
        inside = path[len(folder) + 1 :]
        is_folder = found[path]["type"] == "directory"
        *folders, file = (f"{inside.rstrip('/')}/" if is_folder else inside).split("/")
        strangers += _strangers_inside(folders, file)
        if not (strangers or _MARKER.fullmatch(file)):
            pairs = (map(unquote, name.split("=", 1)) for name in folders)
            columns = {k: None if v == "__HIVE_DEFAULT_PARTITION__" else v for k, v in pairs}
            parts.append((columns, path))
    for name in filterfalse(_UNFINISHED.fullmatch, strangers):
        problem = (
            f"This is no plain folder of Parquet parts, since it has {name}. The files of a "
            "Delta, Hudi, Iceberg or Hive table may hold rows that no longer count."
        )
        raise InputError.about(label, problem, "Export it as plain Parquet, or query it.")
    for name in strangers:
        problem = f"This export is not finished: it still has {name}."
        raise NotArrivedError.about(label, problem, "Run again once it is.")
    return parts


def parts_in(folder: Place) -> list[Part]:
    """Return the parts of an export that lies in a case's folder."""
    import fsspec

    if isinstance(folder, Path):
        system, inside, scheme = fsspec.filesystem("file"), folder.resolve().as_posix(), ""
    else:
        system, inside, scheme = folder.fs, folder.path, "s3://"
    if not (found := finished_parts(folder.name, system, inside)):
        problem = "This folder is named like a table, but holds no Parquet export."
        raise InputError.about(folder.name, problem, "Export it again, or rename the folder.")
    return [(partition, read_bytes(place(f"{scheme}{path}"))) for partition, path in found]
