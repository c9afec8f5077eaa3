"""Saving and finding plans."""

from __future__ import annotations

import datetime as dt
import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from batchline.data_contracts.findings import InputError, refuse_urls
from batchline.data_contracts.outputs.writing import WriteError, check_writable, write_file
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.plan_file import from_json, to_json
from batchline.flows.store import connection
from batchline.flows.store.accounts import Period, read_period
from batchline.flows.store.connection import StoreBusyError, is_outdated, reading, writing
from batchline.flows.store.export import write_export
from batchline.flows.store.rows import insert_adoption, insert_plan, load_plan

DEFAULT_PATH = Path("batchline.duckdb")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Store:
    """A plan goes to the pending folder first, so neither a busy file nor a crash can lose it.

    So does a note of each export that is owed. It is written before the store changes, and removed
    once the export is whole. Whoever writes next makes good what a killed run has left.
    """

    path: Path
    export_folder: Path | None = None  # whoever has changed the store is to `export` to this

    def __post_init__(self) -> None:
        refuse_urls(self.path, self.export_folder)

    @property
    def pending_folder(self) -> Path:
        """Return the folder beside the store in which plans wait."""
        return self.path.with_name(f"{self.path.name}.pending")

    def _spare_copy(self, pipeline: str) -> Path:
        """Return where the plan stored last is kept, for a system that cannot read a held file."""
        name = hashlib.sha256(pipeline.encode()).hexdigest()[:16]
        return self.path.with_name(f"{self.path.name}.latest") / f"{name}.json"

    def _export_note(self, folder: Path) -> Path:
        name = hashlib.sha256(bytes(folder.absolute())).hexdigest()[:16]
        return self.pending_folder / f"{name}.export"

    def _owe_export(self, folder: Path | None) -> None:
        if folder:
            write_file(self._export_note(folder), str(folder.absolute()))

    def _owed_exports(self) -> list[Path]:
        folders = []
        for note in self.pending_folder.glob("*.export"):
            with suppress(FileNotFoundError):  # another run has just made it
                folders.append(Path(note.read_text(encoding="utf-8")))
        return folders

    def save(self, *plans: Plan) -> None:
        """If the store is busy, the plans stay pending and StoreBusyError is raised."""
        for plan in plans:
            plan.require_valid()
            plan.require_fitting_meters()
        self.check()
        self._owe_export(self.export_folder)
        kept_at = self.pending_folder
        for plan in plans:
            kept_at = self.pending_folder / f"{plan.plan_id}.json"
            write_file(kept_at, to_json(plan))
        try:
            self._store_pending()
        except StoreBusyError as busy:
            kept = StoreBusyError(self.path, busy.holder, kept_at)
            kept.plan = plans[-1] if plans else None
            raise kept from None
        except (
            OSError,
            duckdb.IOException,
            duckdb.TransactionException,
            duckdb.FatalException,
        ) as error:
            raise WriteError(
                f"The store {self.path} could not be written ({str(error)[:200]}). The plan is "
                f"kept in {kept_at}. Free space or allow writing, then run `batchline flush`."
            ) from error
        self._make_others_exports()

    def _make_others_exports(self) -> None:
        """Make the exports that other runs have left undone. That they fail does not fail ours."""
        for folder in self._owed_exports():
            if not self.export_folder or folder != self.export_folder.absolute():
                try:
                    self.export(folder)
                except (InputError, OSError, StoreBusyError) as error:
                    log.warning("Warning: The export in %s is still out of date. %s", folder, error)

    def _store_pending(self) -> int:
        """Store the pending plans, oldest first and one transaction each. Return how many."""
        with writing(self.path.absolute(), connection.WAIT_SECONDS) as db:
            pending = self._pending()
            for file, plan in pending.items():
                if not db.execute(
                    "SELECT 1 FROM plans WHERE plan_id = ?", [plan.plan_id]
                ).fetchall():
                    insert_plan(db, plan)
                if _may_be_current(plan):
                    self._spare_copy(plan.case.name).parent.mkdir(exist_ok=True)
                    file.replace(self._spare_copy(plan.case.name))
                file.unlink(missing_ok=True)
        return len(pending)

    def _is_behind(self) -> bool:
        """Return whether any plan is pending, or the store is of an earlier version."""
        if any(self.pending_folder.glob("*.json")):
            return True
        with suppress(StoreBusyError):
            return self.path.exists() and is_outdated(self.path.absolute())
        return False

    def flush(self) -> int:
        """Migrate the store, add the pending plans and make any export that is owed.

        Return how many plans were pending.
        """
        stored = self._store_pending() if self._is_behind() else 0
        for folder in self._owed_exports() if self.path.exists() else ():
            self.export(folder)
        return stored

    def adopt(self, plan: Plan) -> None:
        """Make a stored plan the current one of its date."""
        self._owe_export(self.export_folder)
        with writing(self.path.absolute(), connection.WAIT_SECONDS) as db:
            insert_adoption(db, plan.plan_id)
            self._spare_copy(plan.case.name).unlink(missing_ok=True)

    @contextmanager
    def turn_of(self, pipeline: str) -> Iterator[None]:
        """Wait until no other run plans the pipeline, and keep the others out."""
        self.check()
        lock = FileLock(self._spare_copy(pipeline).with_suffix(".lock"))
        try:
            lock.acquire(blocking=False)
        except Timeout:
            log.warning("Waiting for another run that is planning %s.", pipeline)
            lock.acquire()
        try:
            with suppress(StoreBusyError):
                if self._is_behind():
                    self._store_pending()
            yield
        finally:
            lock.release()

    def check(self) -> None:
        """Refuse a file that is no store, too new or read-only, before time goes into solving."""
        check_writable(self.path.absolute().parent)
        if self.export_folder:
            check_writable(self.export_folder)
        if self.path.exists():
            if not os.access(self.path, os.W_OK):
                raise InputError.about(self.path, "The store is read-only.", "Allow writing to it.")
            with suppress(StoreBusyError):
                is_outdated(self.path.absolute())

    def _pending(self) -> dict[Path, Plan]:
        plans = {}
        for file in sorted(self.pending_folder.glob("*.json")):
            try:
                plans[file] = from_json(file.read_text(encoding="utf-8"))
            except FileNotFoundError:
                continue  # another run has just stored it
            except (ValueError, KeyError, TypeError) as error:
                log.warning("%s cannot be read as a plan, and is left alone: %s", file, error)
        return plans

    def latest(self, pipeline: str, date: dt.date) -> Plan | None:
        """Return the current plan of the latest date up to this one. Pending plans count."""
        found = [
            plan
            for plan in self._pending().values()
            if plan.case.name == pipeline and plan.case.date <= date and _may_be_current(plan)
        ]
        try:
            found += self._stored_up_to(pipeline, date)
        except StoreBusyError:
            with suppress(FileNotFoundError):
                found.append(from_json(self._spare_copy(pipeline).read_text(encoding="utf-8")))
            found = [plan for plan in found if plan.case.date == date]  # no other is sure to be it
            if not found:
                raise
        return max(found, key=lambda plan: (plan.case.date, plan.plan_id), default=None)

    def current(self, pipeline: str, date: dt.date) -> Plan | None:
        """Return a date's current plan, if it has one."""
        latest = self.latest(pipeline, date)
        return latest if latest and latest.case.date == date else None

    def held(self, pipeline: str, date: dt.date) -> Plan | None:
        """Return the plan that was made last for a date, if that is held."""
        sql = """
            SELECT plan_id FROM plans WHERE pipeline = ? AND plan_date = ? AND what_if IS NULL
            QUALIFY held AND stored_order = max(stored_order) OVER ()"""
        if self.path.exists():
            with suppress(StoreBusyError), reading(self.path.absolute()) as db:
                for (plan_id,) in db.execute(sql, [pipeline, date]).fetchall():
                    plan = load_plan(db, plan_id)
                    return plan if plan.record.is_held else None
        return None

    def is_stale(self, plan: Plan) -> bool:
        """Return whether a current plan builds, directly or not, on one that has been replaced."""
        sql = "SELECT 1 FROM current_plans WHERE plan_id = ? AND stale"
        if plan.record.inherited_from and self.path.exists():
            with suppress(StoreBusyError), reading(self.path.absolute()) as db:
                return bool(db.execute(sql, [plan.plan_id]).fetchall())
        return False

    def _stored_up_to(self, pipeline: str, date: dt.date) -> list[Plan]:
        if not self.path.exists():
            return []
        sql = """
            SELECT plan_id FROM current_plans WHERE pipeline = ? AND plan_date <= ?
            ORDER BY plan_date DESC LIMIT 1"""
        with reading(self.path.absolute()) as db:
            return [load_plan(db, row[0]) for row in db.execute(sql, [pipeline, date]).fetchall()]

    def in_force_before(self, plan: Plan) -> Plan | None:
        """Return the plan that this one goes on from, if the store has it."""
        since = plan.record.changes.since if plan.record.changes else None
        for pending in self._pending().values():
            if pending.plan_id == since:
                return pending
        with suppress(InputError, StoreBusyError):
            return self.find(since) if since else None
        return None

    def _require_file(self) -> Path:
        if not self.path.exists():
            raise InputError.about(
                self.path, "There is no store here.", "Give --db, or run `batchline plan` first."
            )
        return self.path.absolute()

    def find(self, reference: str | None = None, pipeline: str | None = None) -> Plan:
        """Return a plan by its id, the end of one, or a date.

        With no reference, return the plan stored last.
        """
        sql = """
            SELECT plan_id, pipeline FROM plans
            WHERE coalesce(pipeline = $pipeline, true) AND CASE
                WHEN $ref IS NULL THEN what_if IS NULL
                ELSE ends_with(plan_id, $ref) OR plan_id IN (
                    SELECT plan_id FROM current_plans WHERE CAST(plan_date AS VARCHAR) = $ref) END
            ORDER BY stored_order DESC LIMIT 2"""
        with reading(self._require_file()) as db:
            rows = db.execute(sql, {"ref": reference, "pipeline": pipeline}).fetchall()
            if len(rows) == 1 or (rows and reference is None):
                return load_plan(db, rows[0][0])
        wanted = reference or pipeline
        problem = f"{'Several plans match' if rows else 'No plan matches'} {wanted!r}."
        raise InputError.about(
            self.path,
            problem if wanted else "The store has no plans.",
            "`batchline plans` lists them. Give a plan id, or --pipeline.",
        )

    def listing(self, pipeline: str | None = None) -> list[dict[str, Any]]:
        """Return every plan, with whether it is current and whether it is stale."""
        sql = """
            SELECT p.plan_id, p.pipeline, CAST(p.plan_date AS VARCHAR) AS plan_date, p.status,
                p.total_cost, p.backorder_volume, p.gap, p.what_if,
                c.plan_id IS NOT NULL AS "current", coalesce(c.stale, false) AS stale, p.held,
                coalesce(c.adopted, false) AS adopted
            FROM plans p LEFT JOIN current_plans c USING (plan_id)
            WHERE coalesce(p.pipeline = ?, true) ORDER BY p.pipeline, p.plan_date, p.stored_order"""
        with reading(self._require_file()) as db:
            result = db.execute(sql, [pipeline])
            names = [column[0] for column in result.description]
            return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def period(self, pipeline: str | None, first: dt.date, last: dt.date) -> Period:
        """Return the shippers' accounts for the days between two dates."""
        with reading(self._require_file()) as db:
            return read_period(db, pipeline, first, last)

    def export(self, folder: Path) -> list[Path]:
        """Write each reporting view as a Parquet file, and return their paths."""
        path = self._require_file()
        check_writable(folder)
        with suppress(WriteError):  # the store may lie where we can only read
            self._owe_export(folder)
        with reading(path) as db:
            files = write_export(db, folder)
            if not any(self.pending_folder.glob("*.json")):
                with suppress(OSError):
                    self._export_note(folder).unlink()
        return files


def _may_be_current(plan: Plan) -> bool:
    return not (plan.record.what_if or plan.record.is_held)
