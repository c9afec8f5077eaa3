"""Brings a plan of format 1, 2 or 3 over to format 4. No other code knows of those formats.

Nothing that was stored with the plan is changed. What it lacks is added, with the values that its
own release would have given it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from batchline.data_contracts.case import Case, Provenance
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.fingerprint import stated_options, table_digests
from batchline.data_contracts.inheritance import Lineage
from batchline.data_contracts.outputs.summarizing import as_checked
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem.operations import Operation

Document = dict[str, Any]
_FORMER_DEFAULTS = dict.fromkeys(
    ("late_cost", "surplus_cost", "look_ahead_hours", "tank_margin", "lot_size"), 0.0
)
_FORMER_TIME_LIMIT = 120.0


def _case(old: Mapping[str, Any], operations: tuple[Operation, ...], summary: Document) -> Case:
    """Return the case. A setting counts as stated if it differs from what was then its default."""
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    defaults |= _FORMER_DEFAULTS
    stated = tuple(name for name, value in old["settings"].items() if value != defaults[name])
    morning = {
        key: [asdict(Operation(*row)) for row in old.get(key, ())] for key in ("done", "planned")
    }
    case = Case.from_dict({**old, **morning, "settings": _FORMER_DEFAULTS | old["settings"]})
    is_named_by_date = any(op.batch.startswith(f"N{case.date:%y%m%d}-") for op in operations)
    provenance = Provenance(
        has_days=is_named_by_date or bool(summary.get("carried_from") or summary.get("changes")),
        stated_settings=stated,
        own_tables=()
        if (summary.get("fixed_list") or {}).get("used", True)
        else ("fixed_batches",),
    )
    return case.replace(provenance=provenance)


def _digests(case: Case, lineage: Lineage) -> dict[str, str | None]:
    """Return the digests of the day's tables, as far as the stored case still shows them."""
    unknown = ["later_orders", "linefill_names", *(["nominations"] if case.nominations else [])]
    if lineage.before_start:
        unknown.append("actuals")
    if case.start_hour:  # these have been moved on from the day's start
        unknown += ["linefill", "inventory", "demand", "tanks", "outages", "fixed_batches"]
        unknown += ["tariffs", "scenarios", "look_ahead"]
    return table_digests(case, is_carried=bool(lineage.carried_from)) | dict.fromkeys(unknown)


def _complete_rows(summary: Document) -> None:
    """Add to the rows of a summary's lists what they lack."""
    for row in summary["shortfalls"]:
        row.setdefault("proven_share", float(row.setdefault("proven", False)))
    for row in (summary.get("before_start") or {}).get("daily_costs", ()):
        row |= {"surplus_cost": 0.0, "lifting_cost": 0.0, "metered": bool(row["metered"])}
    if changes := summary.get("changes"):
        for kind, action in (("batches", "inject"), ("deliveries", "deliver")):
            changes[kind] = [
                {"action": action, "end_hour": row["start_hour"], **row} for row in changes[kind]
            ]


def upgraded(
    old_case: Mapping[str, Any], operations: tuple[Operation, ...], summary: Document
) -> tuple[Document, Document]:
    """Return a plan's case and summary in format 4."""
    case = _case(old_case, operations, summary)
    if not {"pumped_volume", "options"} <= summary.keys():  # it takes a replay to work those out
        summary = as_checked(case, operations).summary | summary
    _complete_rows(summary)
    options = dict(summary["options"])
    if options["time_limit"] == _FORMER_TIME_LIMIT:
        options["time_limit"] = None
    summary |= {
        "surplus_cost": 0.0,
        "surplus_volume": None,
        "lifting_cost": 0.0,
        "held_because": "max_missed" if summary["held"] else None,
        "inherited_from": summary.get("inherited_from") or summary.get("carried_from"),
        "stated_options": stated_options(SolveOptions(**options)),
    }
    lineage = Lineage.model_validate(summary)
    case = case.inheriting(lineage=lineage, digests=_digests(case, lineage))
    return case.to_dict(whole=True), summary
