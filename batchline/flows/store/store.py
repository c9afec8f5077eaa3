"""Saving and finding plans."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
from filelock import FileLock

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.output_tables import OUTPUT_TABLES
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import cost_summary
from batchline.data_contracts.writing import (
    WriteError,
    check_writable,
    replacing,
    without_zones,
    write_file,
)
from batchline.flows.store import connection
from batchline.flows.store.connection import StoreBusyError, reading, writing
from batchline.flows.store.views import LATER_COLUMNS, PLAN_COLUMNS, VIEWS, literal
from batchline.pipeline_model.problem.operations import Operation, in_order

DEFAULT_PATH = Path("batchline.duckdb")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Store:
    """A plan goes to the pending folder first, so neither a busy file nor a crash can lose it."""

    path: Path

    @property
    def pending_folder(self) -> Path:
        """Beside the store."""
        return self.path.with_name(f"{self.path.name}.pending")

    def _spare_copy(self, pipeline: str) -> Path:
        """Return where the plan stored last is kept, for a system that cannot read a held file."""
        name = hashlib.sha256(pipeline.encode()).hexdigest()[:16]
        return self.path.with_name(f"{self.path.name}.latest") / f"{name}.json"

    def save(self, *plans: Plan) -> None:
        """If the store is busy, the plans stay pending and StoreBusyError is raised."""
        for plan in plans:
            plan.require_valid()
        self.check()
        kept_at = self.pending_folder
        for plan in plans:
            kept_at = self.pending_folder / f"{plan.plan_id}.json"
            write_file(kept_at, plan.to_json())
        try:
            self.flush()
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

    def flush(self) -> int:
        """Store the pending plans, oldest first and one transaction each. Returns how many."""
        if not any(self.pending_folder.glob("*.json")):
            return 0
        with writing(self.path.absolute(), connection.WAIT_SECONDS) as db:
            pending = self._pending()
            for file, plan in pending.items():
                if not db.execute(
                    "SELECT 1 FROM plans WHERE plan_id = ?", [plan.plan_id]
                ).fetchall():
                    _insert(db, plan)
                if _may_be_current(plan):
                    self._spare_copy(plan.case.name).parent.mkdir(exist_ok=True)
                    file.replace(self._spare_copy(plan.case.name))
                file.unlink(missing_ok=True)
        for note in self.pending_folder.glob("*.export"):
            self.export(Path(note.read_text(encoding="utf-8")))
            note.unlink(missing_ok=True)
        return len(pending)

    def adopt(self, reference: str, pipeline: str | None = None) -> Plan:
        """Make a stored plan the current one of its date."""
        self.flush()
        plan = self.find(reference, pipeline)
        if plan.summary["what_if"]:
            problem = "This plan answers a what-if question, and is not for the line as it is."
            raise InputError.about(plan.plan_id, problem, "Choose another.")
        with writing(self.path.absolute(), connection.WAIT_SECONDS) as db:
            _insert_adoption(db, plan.plan_id)
            self._spare_copy(plan.case.name).unlink(missing_ok=True)
        return plan.noting(adopted=True)

    @contextmanager
    def turn_of(self, pipeline: str) -> Iterator[None]:
        """Wait until no other scheduled run plans the pipeline, and keep them out."""
        with FileLock(self._spare_copy(pipeline).with_suffix(".lock")):
            yield

    def export_at_next_write(self, folder: Path) -> None:
        """For a plan that is pending: whichever run stores it also refreshes this export."""
        name = hashlib.sha256(bytes(folder.absolute())).hexdigest()[:16]
        write_file(self.pending_folder / f"{name}.export", str(folder.absolute()))

    def check(self) -> None:
        """Refuse a file that is no store, too new or read-only, before time goes into solving."""
        check_writable(self.path.absolute().parent)
        if self.path.exists():
            if not os.access(self.path, os.W_OK):
                raise InputError.about(self.path, "The store is read-only.", "Allow writing to it.")
            with suppress(StoreBusyError), reading(self.path.absolute()):
                pass

    def _pending(self) -> dict[Path, Plan]:
        plans = {}
        for file in sorted(self.pending_folder.glob("*.json")):
            try:
                plans[file] = Plan.from_json(file.read_text(encoding="utf-8"))
            except FileNotFoundError:
                continue  # another run has just stored it
            except (ValueError, KeyError, TypeError) as error:
                log.warning("%s cannot be read as a plan, and is left alone: %s", file, error)
        return plans

    def latest(self, pipeline: str, date: dt.date) -> Plan | None:
        """The current plan of the latest date up to this one. Pending plans count."""
        found = [
            plan
            for plan in self._pending().values()
            if plan.case.name == pipeline and plan.case.date <= date and _may_be_current(plan)
        ]
        try:
            found += self._stored_up_to(pipeline, date)
        except StoreBusyError:
            with suppress(FileNotFoundError):
                found.append(Plan.from_json(self._spare_copy(pipeline).read_text(encoding="utf-8")))
            found = [plan for plan in found if plan.case.date == date]  # no other is sure to be it
            if not found:
                raise
        return max(found, key=lambda plan: (plan.case.date, plan.plan_id), default=None)

    def _stored_up_to(self, pipeline: str, date: dt.date) -> list[Plan]:
        if not self.path.exists():
            return []
        sql = """
            SELECT plan_id FROM current_plans WHERE pipeline = ? AND plan_date <= ?
            ORDER BY plan_date DESC LIMIT 1"""
        with reading(self.path.absolute()) as db:
            return [_load(db, row[0]) for row in db.execute(sql, [pipeline, date]).fetchall()]

    def _require_file(self) -> Path:
        if not self.path.exists():
            raise InputError.about(
                self.path, "There is no store here.", "Give --db, or run `batchline plan` first."
            )
        return self.path.absolute()

    def find(self, reference: str | None = None, pipeline: str | None = None) -> Plan:
        """By plan id, the end of one, or a date. With no reference, the plan stored last."""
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
                return _load(db, rows[0][0])
        wanted = reference or pipeline
        problem = f"{'Several plans match' if rows else 'No plan matches'} {wanted!r}."
        raise InputError.about(
            self.path,
            problem if wanted else "The store has no plans.",
            "`batchline plans` lists them. Give a plan id, or --pipeline.",
        )

    def listing(self, pipeline: str | None = None) -> list[dict[str, Any]]:
        """Every plan, with whether it is current and whether it is stale."""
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

    def export(self, folder: Path) -> list[Path]:
        """Each reporting view as a Parquet file. A reader sees the old file or the new, whole."""
        paths = [folder / f"{view.name}.parquet" for view in VIEWS]
        with reading(self._require_file()) as db:
            for view, path in zip(VIEWS, paths, strict=True):
                with replacing(path) as partial:
                    db.execute(
                        f"COPY {view.name} TO {literal(str(partial.absolute()))} (FORMAT parquet)"
                    )
        return paths


def _may_be_current(plan: Plan) -> bool:
    return not (plan.summary["what_if"] or plan.summary.get("held"))


def _next_order(db: duckdb.DuckDBPyConnection) -> int:
    sql = """
        SELECT coalesce(max(stored_order), 0) + 1
        FROM (SELECT stored_order FROM plans UNION ALL SELECT stored_order FROM adoptions)"""
    return int(db.execute(sql).fetchall()[0][0])


def _insert_adoption(db: duckdb.DuckDBPyConnection, plan_id: str) -> None:
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    db.execute("INSERT INTO adoptions VALUES (?, ?, ?)", [plan_id, _next_order(db), now])


def _insert(db: duckdb.DuckDBPyConnection, plan: Plan) -> None:
    case = plan.case
    # A plan that an earlier release kept for a busy store lacks the newer costs.
    summary: dict[str, Any] = {**cost_summary(plan.replayed.costs), **plan.summary}
    next_start = case.settings.start_of(case.date + dt.timedelta(days=1))
    row = {name: summary.get(name) for name in PLAN_COLUMNS | LATER_COLUMNS} | {
        "timezone": case.settings.timezone,
        "start_utc": case.start.replace(tzinfo=None),
        "day_hours": (next_start - case.start) / dt.timedelta(hours=1),
        "created_utc": dt.datetime.fromisoformat(summary["created_at"]).replace(tzinfo=None),
        "stored_order": _next_order(db),
        "held": bool(summary.get("held")),
        "moved": (summary.get("changes") or {}).get("moved"),
        "summary": json.dumps(plan.summary),
        "inputs": json.dumps(case.to_dict()),
    }
    tables = plan.tables
    db.begin()
    try:
        db.execute(
            f"INSERT INTO plans ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})",
            list(row.values()),
        )
        for name in OUTPUT_TABLES:
            db.register(
                "new_rows", pa.Table.from_pandas(without_zones(tables[name]), preserve_index=False)
            )
            db.execute(
                f"INSERT INTO plan_{name} BY NAME SELECT ? AS plan_id, * FROM new_rows",
                [plan.plan_id],
            )
            db.unregister("new_rows")
    except BaseException:
        db.rollback()
        raise
    db.commit()


def _load(db: duckdb.DuckDBPyConnection, plan_id: str) -> Plan:
    summary, inputs = db.execute(
        "SELECT summary, inputs FROM plans WHERE plan_id = ?", [plan_id]
    ).fetchall()[0]
    rows = db.execute(
        """SELECT start_hour, end_hour, station, "action", batch, product, volume, "line"
        FROM plan_operations WHERE plan_id = ? """,
        [plan_id],
    ).fetchall()
    operations = in_order(Operation(*row) for row in rows)
    plan = Plan(Case.from_dict(json.loads(inputs)), operations, json.loads(summary))
    is_adopted = db.execute("SELECT 1 FROM adoptions WHERE plan_id = ?", [plan_id]).fetchall()
    return plan.noting(adopted=True) if is_adopted else plan
