"""Saving and finding plans."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from batchline.data_contracts.findings import InputError, UnavailableError
from batchline.data_contracts.outputs.writing import WriteError, check_writable
from batchline.data_contracts.places import Place, refuse_urls
from batchline.data_contracts.plan import Plan
from batchline.flows.store.accounts import Period, read_period
from batchline.flows.store.connection import StoreBusyError
from batchline.flows.store.export import write_export
from batchline.flows.store.files import BucketFile, DiskFile, store_file
from batchline.flows.store.locks import holding
from batchline.flows.store.pending import Pending, may_be_current, remove
from batchline.flows.store.rows import insert_adoption, insert_plan, load_plan

DEFAULT_PATH = Path("batchline.duckdb")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Store:
    """The plans at one place. Whoever writes next makes good what a killed run has left pending."""

    path: Place
    export_folder: Place | None = None  # whoever has changed the store is to `export` to this

    def __post_init__(self) -> None:
        refuse_urls(self.path, self.export_folder)

    @property
    def _file(self) -> DiskFile | BucketFile:
        return store_file(self.path)

    @property
    def _pending(self) -> Pending:
        return Pending(self.path)

    def save(self, *plans: Plan) -> None:
        """Store plans. If the store is busy, they stay pending and StoreBusyError is raised."""
        for plan in plans:
            plan.require_valid()
            plan.require_fitting_meters()
        self.check()
        self._pending.add_export(self.export_folder)
        kept_at = [self._pending.folder, *map(self._pending.add_plan, plans)][-1]
        try:
            self._store_pending()
        except StoreBusyError as busy:
            kept = StoreBusyError(self.path, busy.holder, kept_at)
            kept.plan = plans[-1] if plans else None
            raise kept from None
        except (
            OSError,
            UnavailableError,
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
        for folder in self._pending.exports():
            if not self.export_folder or folder != self.export_folder.absolute():
                try:
                    self.export(folder)
                except (InputError, OSError, StoreBusyError) as error:
                    log.warning("Warning: The export in %s is still out of date. %s", folder, error)

    def _store_pending(self) -> int:
        """Store the pending plans, oldest first and one transaction each. Return how many."""
        pending: dict[Place, Plan] = {}

        def insert(db: duckdb.DuckDBPyConnection) -> bool:
            pending.update(self._pending.plans())
            sql = "SELECT 1 FROM plans WHERE plan_id = ?"
            new = [p for p in pending.values() if not db.execute(sql, [p.plan_id]).fetchall()]
            for plan in new:
                insert_plan(db, plan)
            return bool(new)

        self._file.write(insert)
        for file, plan in pending.items():
            self._pending.drop_plan(file, plan)
        return len(pending)

    def _is_behind(self) -> bool:
        """Return whether any plan is pending, or the store is of an earlier version."""
        with suppress(StoreBusyError):
            return self._pending.has_plans or self._file.is_outdated()
        return False

    def flush(self) -> int:
        """Migrate the store, add the pending plans and make any export that is owed.

        Return how many plans were pending.
        """
        stored = self._store_pending() if self._is_behind() else 0
        for folder in self._pending.exports() if self._file.exists() else ():
            self.export(folder)
        return stored

    def adopt(self, plan: Plan) -> None:
        """Make a stored plan the current one of its date."""

        def insert(db: duckdb.DuckDBPyConnection) -> bool:
            insert_adoption(db, plan.plan_id)
            remove(self._pending.beside(plan.case.name, ".json"))
            return True

        self._pending.add_export(self.export_folder)
        self._file.write(insert)

    @contextmanager
    def turn_of(self, pipeline: str) -> Iterator[None]:
        """Wait until no other run plans the pipeline, and keep the others out."""
        self.check()
        with holding(self._pending.beside(pipeline, ".lock"), f"planning {pipeline}"):
            with suppress(StoreBusyError):
                if self._is_behind():
                    self._store_pending()
            yield

    def check(self) -> None:
        """Refuse a file that is no store, too new or read-only, before time goes into solving."""
        check_writable(self.path.absolute().parent)
        if self.export_folder:
            check_writable(self.export_folder)
        if self._file.is_read_only():
            raise InputError.about(self.path, "The store is read-only.", "Allow writing to it.")
        with suppress(StoreBusyError):
            self._file.is_outdated()

    def latest(self, pipeline: str, date: dt.date) -> Plan | None:
        """Return the current plan of the latest date up to this one. Pending plans count."""
        found = [
            plan
            for plan in self._pending.plans().values()
            if plan.case.name == pipeline and plan.case.date <= date and may_be_current(plan)
        ]
        try:
            found += self._stored_up_to(pipeline, date)
        except StoreBusyError:
            found += self._pending.last_stored(pipeline)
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
        if self._file.exists():
            with suppress(StoreBusyError), self._file.reading() as db:
                for (plan_id,) in db.execute(sql, [pipeline, date]).fetchall():
                    plan = load_plan(db, plan_id)
                    return plan if plan.record.is_held else None
        return None

    def is_stale(self, plan: Plan) -> bool:
        """Return whether a current plan builds, directly or not, on one that has been replaced."""
        sql = "SELECT 1 FROM current_plans WHERE plan_id = ? AND stale"
        if plan.record.inherited_from and self._file.exists():
            with suppress(StoreBusyError), self._file.reading() as db:
                return bool(db.execute(sql, [plan.plan_id]).fetchall())
        return False

    def _stored_up_to(self, pipeline: str, date: dt.date) -> list[Plan]:
        if not self._file.exists():
            return []
        sql = """
            SELECT plan_id FROM current_plans WHERE pipeline = ? AND plan_date <= ?
            ORDER BY plan_date DESC LIMIT 1"""
        with self._file.reading() as db:
            return [load_plan(db, row[0]) for row in db.execute(sql, [pipeline, date]).fetchall()]

    def in_force_before(self, plan: Plan) -> Plan | None:
        """Return the plan that this one goes on from, if the store has it."""
        since = plan.record.changes.since if plan.record.changes else None
        for pending in self._pending.plans().values():
            if pending.plan_id == since:
                return pending
        with suppress(InputError, StoreBusyError):
            return self.find(since) if since else None
        return None

    def _require_file(self) -> DiskFile | BucketFile:
        if not self._file.exists():
            raise InputError.about(
                self.path, "There is no store here.", "Give --db, or run `batchline plan` first."
            )
        return self._file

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
        with self._require_file().reading() as db:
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
        with self._require_file().reading() as db:
            result = db.execute(sql, [pipeline])
            names = [column[0] for column in result.description]
            return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def period(self, pipeline: str | None, first: dt.date, last: dt.date) -> Period:
        """Return the shippers' accounts for the days between two dates."""
        with self._require_file().reading() as db:
            return read_period(db, pipeline, first, last)

    def export(self, folder: Place) -> list[Place]:
        """Write each reporting view as a Parquet file, and return their paths."""
        file = self._require_file()
        check_writable(folder)
        with ExitStack() as stack:
            with suppress(WriteError, InputError):  # the store may lie where we can only read
                self._pending.add_export(folder)
                lock = self._pending.beside(str(folder.absolute()), ".export.lock")
                stack.enter_context(holding(lock, f"exporting to {folder}"))
            # These notes are for plans that the store has by now, unless some still wait.
            notes = self._pending.exports().get(folder.absolute(), [])
            done = [] if self._pending.has_plans else notes
            with file.reading() as db:
                files = write_export(db, folder)
            for note in done:
                with suppress(OSError, InputError):
                    remove(note)
        return files
