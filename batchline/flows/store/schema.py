"""The store's tables, its version, and the migrations that lead to it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from duckdb import DuckDBPyConnection

from batchline.data_contracts.findings import InputError
from batchline.flows.store.version_4 import bring_plans_over
from batchline.flows.store.views import create_views

HERE = Path(__file__).parent


def _run_script(name: str) -> Callable[[DuckDBPyConnection], object]:
    return lambda db: db.execute((HERE / name).read_text(encoding="utf-8"))


def _to_version_4(db: DuckDBPyConnection) -> None:
    _run_script("version_4.sql")(db)
    bring_plans_over(db)


# Migration n takes a store from version n to n + 1. A released one is never edited: add another,
# also for a change to the views alone, which are made anew after the last.
MIGRATIONS: list[Callable[[DuckDBPyConnection], object]] = [
    _run_script("version_1.sql"),
    _run_script("version_2.sql"),
    _run_script("version_3.sql"),
    _to_version_4,
]


def version_of(db: DuckDBPyConnection, path: Path) -> int:
    """Return the store's version, or 0 for a file without our tables.

    Refuse one from a later Batchline.
    """
    names = {name for (name,) in db.execute("SHOW TABLES").fetchall()}
    if "schema_version" not in names:
        if "plans" in names:
            raise InputError.about(
                path,
                "This database has a plans table that is not Batchline's.",
                "Choose another file.",
            )
        return 0
    version = int(db.execute("SELECT max(version) FROM schema_version").fetchall()[0][0])
    if version > len(MIGRATIONS):
        problem = (
            f"The store has version {version}, and this Batchline reads up to {len(MIGRATIONS)}."
        )
        raise InputError.about(path, problem, "Upgrade Batchline.")
    return version


def migrate(db: DuckDBPyConnection, path: Path) -> None:
    """Bring a store to the newest version. All steps are one transaction."""
    version = version_of(db, path)
    if version == len(MIGRATIONS):
        return
    db.begin()
    for done, migration in enumerate(MIGRATIONS[version:], version + 1):
        migration(db)
        db.execute("INSERT INTO schema_version VALUES (?)", [done])
    create_views(db)
    db.commit()
