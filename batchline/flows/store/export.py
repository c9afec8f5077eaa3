"""Copies the reporting views to a folder of Parquet files.

A reader of several files must not get some from one export and some from the next. On a disk they
are replaced within a moment, and the manifest is missing meanwhile. In a bucket that takes seconds,
so each export first goes into a folder of its own, and the manifest is then pointed at that.
"""

from __future__ import annotations

import datetime as dt
import json
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from batchline.data_contracts.outputs.writing import filling, write_file
from batchline.data_contracts.places import Place, listing, reaching
from batchline.flows.store.views import VIEWS, literal

if TYPE_CHECKING:
    from upath import UPath

MANIFEST = "export.json"
VERSIONS = "_versions"  # the underscore keeps Spark and Arrow from reading it as more parts
KEPT_FOR = dt.timedelta(hours=1)  # after it is replaced, for the readers that have begun on it
NAMES = [f"{view.name}.parquet" for view in VIEWS]


def _stamp(moment: dt.datetime) -> str:
    return f"{moment:%Y%m%dT%H%M%S}"


def _write_views(db: duckdb.DuckDBPyConnection, staging: Path, export_id: str) -> None:
    options = f"FORMAT parquet, KV_METADATA {{export_id: {literal(export_id)}}}"
    for view, name in zip(VIEWS, NAMES, strict=True):
        try:
            db.execute(
                f"COPY {view.name} TO {literal(str((staging / name).absolute()))} ({options})"
            )
        except duckdb.IOException as error:
            raise OSError(str(error)) from None


def _refresh_plain_names(folder: UPath, version: UPath) -> None:
    """Copy a version's files to where a dashboard that reads just one of them looks."""
    with reaching(folder):
        folder.fs.copy(*([(home / name).path for name in NAMES] for home in (version, folder)))


def _remove_old_versions(versions: UPath, now: dt.datetime) -> None:
    old = sorted(name for name in listing(versions) if name < _stamp(now - KEPT_FOR))
    for name in old[:-1]:  # the last of them was in use until later
        with reaching(versions):
            versions.fs.rm((versions / name).path, recursive=True)


def write_export(db: duckdb.DuckDBPyConnection, folder: Place) -> list[Place]:
    """Write all views, and return their paths. No other run may export there meanwhile."""
    now = dt.datetime.now(dt.UTC)
    export_id = f"{_stamp(now)}-{secrets.token_hex(3)}"

    def manifest(files: Iterable[str]) -> str:
        facts = {"export_id": export_id, "created_at": now.isoformat(), "files": list(files)}
        return json.dumps(facts, indent=2) + "\n"

    if isinstance(folder, Path):
        with filling(folder, last=MANIFEST) as staging:
            _write_views(db, staging, export_id)
            write_file(staging / MANIFEST, manifest(NAMES))
    else:
        version = folder / VERSIONS / export_id
        with filling(version) as staging:
            _write_views(db, staging, export_id)
        _refresh_plain_names(folder, version)
        write_file(folder / MANIFEST, manifest(f"{VERSIONS}/{export_id}/{name}" for name in NAMES))
        _remove_old_versions(folder / VERSIONS, now)
    return [folder / name for name in NAMES]
