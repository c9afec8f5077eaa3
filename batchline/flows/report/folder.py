"""A plan as a folder of files."""

from __future__ import annotations

import json
import re

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs.writing import (
    check_writable,
    filling,
    write_csv,
    write_file,
    write_workbook,
)
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.plan_file import from_json, to_json
from batchline.flows.report.page import render_report

PLAN_FILE = "plan.json"
WORKBOOK = "plan.xlsx"


def check_out_folder(folder: Place) -> None:
    """A plan's linefill.csv and interfaces.csv must never take the place of a case's."""
    days_of = folder.absolute().parent if re.fullmatch(r"\d{4}-\d\d-\d\d", folder.name) else folder
    if any(
        path.name.casefold() == "pipeline.toml" for f in (folder, days_of) for path in f.glob("*")
    ):
        raise InputError.about(
            folder, "This folder holds a case's own tables.", "Write the plan to another."
        )
    check_writable(folder)


def write_plan(plan: Plan, folder: Place, *, xlsx: bool = False) -> None:
    """Write the folder of a plan, which must pass the replay."""
    check_out_folder(folder)
    plan.require_valid()
    write_schedule(plan, folder, xlsx=xlsx)


def write_schedule(
    plan: Plan, folder: Place, *, xlsx: bool = False, keep: Place | None = None
) -> None:
    """Write the folder of anyone's schedule.

    `keep` is the user's own file, which is never replaced.
    """
    check_out_folder(folder)
    kept = keep.name if keep and keep.resolve().parent == folder.resolve() else None
    has_old_workbook = (folder / PLAN_FILE).exists() and kept != WORKBOOK
    outdated = [WORKBOOK] if has_old_workbook else []
    with filling(folder, outdated=outdated, last="summary.json") as staging:
        for name, frame in plan.tables.items():
            if f"{name}.csv" != kept:
                write_csv(staging / f"{name}.csv", frame)
        if xlsx and kept != WORKBOOK:
            write_workbook(staging / WORKBOOK, plan.tables)
        write_file(staging / "report.html", render_report(plan))
        write_file(staging / PLAN_FILE, to_json(plan))
        write_file(staging / "summary.json", json.dumps(plan.summary, indent=2) + "\n")


def read_plan(folder: Place) -> Plan:
    """Return the plan in a folder that --out wrote."""
    try:
        return from_json((folder / PLAN_FILE).read_text(encoding="utf-8"))
    except (OSError, ValueError, KeyError, TypeError) as error:
        problem = f"No plan can be read from its {PLAN_FILE}: {error}."
        raise InputError.about(folder, problem, "Give a folder written by --out.") from None
