"""Finds the parts of a Parquet export on any file system, if they are all of it and no more."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.reading.text import read_bytes

Partition = Mapping[str, str | None]  # the columns in the names of a part's folders
Part = tuple[Partition, bytes]

# In such a table only a log tells which parts count. Others are superseded or uncommitted.
_LOGS = {
    "a Delta table": r"_delta_log",
    "a Hudi table": r"\.hoodie.*",
    "an Iceberg table": r".*\.metadata\.json",
    "the output of a Spark stream": r"_spark_metadata",
    "a folder of Databricks commits": r"_(started|committed)_.*",
}
_LOG_FOLDERS = ("_delta_log", ".hoodie", "_spark_metadata")


def _partition_of(path: str) -> Partition | None:
    """Return the columns in a path like station=101/part-0.parquet, or None if it is no part."""
    *folders, file = path.split("/")
    is_marker = not file or file.endswith("_$folder$")
    if is_marker or any(step.startswith(("_", ".")) for step in (*folders, file)):
        return None
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def _logs_above(system: Any, folder: str) -> set[str]:
    """Return the names of the logs of any table that the folder is one partition of."""
    logs = set()
    while "=" in posixpath.basename(folder):
        folder = posixpath.dirname(folder)
        logs |= {name for name in _LOG_FOLDERS if system.exists(f"{folder}/{name}")}
    return logs


def finished_parts(label: str, system: Any, folder: str) -> list[tuple[Partition, str]]:
    """Return each part's partition and path, in a folder of an fsspec file system."""
    found = system.find(folder, withdirs=True, detail=True)
    inside = {path: path[len(folder) + 1 :] for path in sorted(found)}
    names = {name for path in inside.values() for name in path.split("/")}
    names |= _logs_above(system, folder)
    for kind, log in _LOGS.items():
        if any(re.fullmatch(log, name) for name in names):
            problem = f"This is {kind}, whose files may hold rows that no longer count."
            raise InputError.about(label, problem, "Export it as plain Parquet, or query it.")
    if "_temporary" in names:
        problem = "This export is not finished: it still has a folder _temporary."
        raise NotArrivedError.about(label, problem, "Run again once it is.")
    files = (path for path in inside if found[path]["type"] != "directory")
    parts = ((_partition_of(inside[path]), path) for path in files)
    return [(partition, path) for partition, path in parts if partition is not None]


def parts_in(folder: Path) -> list[Part]:
    """Return the parts of an export on this machine."""
    import fsspec

    found = finished_parts(folder.name, fsspec.filesystem("file"), folder.resolve().as_posix())
    if not found:
        problem = "This folder is named like a table, but holds no Parquet export."
        raise InputError.about(folder.name, problem, "Export it again, or rename the folder.")
    return [(partition, read_bytes(Path(path))) for partition, path in found]
