"""Copies the reporting views to a folder of Parquet files."""

from __future__ import annotations

import datetime as dt
import json
import secrets
from pathlib import Path

import duckdb

from batchline.data_contracts.outputs.writing import filling, write_file
from batchline.flows.store.views import VIEWS, literal

MANIFEST = "export.json"


def write_export(db: duckdb.DuckDBPyConnection, folder: Path) -> list[Path]:
    """Write all views, and return their paths.

    Each file takes the place of the old one in a single step. The manifest is missing while that
    goes on, and it names the id that each file of this export has in its metadata.
    """
    now = dt.datetime.now(dt.UTC)
    export_id = f"{now:%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"
    names = [f"{view.name}.parquet" for view in VIEWS]
    options = f"FORMAT parquet, KV_METADATA {{export_id: {literal(export_id)}}}"
    with filling(folder, last=MANIFEST) as staging:
        for view, name in zip(VIEWS, names, strict=True):
            target = literal(str((staging / name).absolute()))
            try:
                db.execute(f"COPY {view.name} TO {target} ({options})")
            except duckdb.IOException as error:
                raise OSError(str(error)) from None
        manifest = {"export_id": export_id, "created_at": now.isoformat(), "files": names}
        write_file(staging / MANIFEST, json.dumps(manifest, indent=2) + "\n")
    return [folder / name for name in names]
