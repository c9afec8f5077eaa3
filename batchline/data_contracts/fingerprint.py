"""Tells whether a day is still what it was when it was planned.

Only what the user has stated counts. A setting or an option that was left out both then and now is
no change, whatever its default has become. A column that has its default is left out of its table's
digest, so a column that a later Batchline adds is no change either. What a day takes from the plan
before it is told by that plan's id.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, astuple
from math import inf
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.summary import Summary
from batchline.pipeline_model.outcome import SolveOptions

Digests = Mapping[str, str | None]  # by table. None stands for a table that is not known.
_NO_TABLES = "settings", "date", "slots", "history", "actuals", "start_hour", "done", "planned"
_SHOWN_AS = {
    "nominations": "shippers",
    "liftings": "lift_by",
    "later_orders": "demand",
    "look_ahead": "the tables after the horizon",
    "linefill_names": "linefill",
}


def digest(value: Any) -> str:
    """Return a short hash of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def table_digests(case: Case, *, is_carried: bool) -> dict[str, str | None]:
    """Return a digest of each of a day's tables that has any rows, but for its actuals."""
    document = case.to_dict(defaults=False)
    ahead = document.get("look_ahead", {})
    for orders in (document["demand"], ahead.get("demand", ()), *document.get("scenarios", ())):
        for order in orders:  # a cost that the order has from the settings is not its own
            for name in ("backorder_cost", "late_cost"):
                cost = order.pop(name, 0.0)
                if cost != getattr(case.settings, name):
                    order[name] = cost
    measured = () if is_carried else case.problem.linefill
    document["linefill"] = [(batch.line, batch.product, batch.volume) for batch in measured]
    document["linefill_names"] = [b.name for b in measured if case.provenance.names_batches]
    return {
        name: digest(rows) for name, rows in document.items() if rows and name not in _NO_TABLES
    }


def _digests(case: Case) -> Digests:
    return case.inheritance.digests if case.inheritance else {}


def _stated_settings(*cases: Case) -> list[str]:
    names = {name for case in cases for name in case.provenance.stated_settings}
    return sorted(name for name in names if not Settings.model_fields[name].exclude)


def stated_options(options: SolveOptions) -> tuple[str, ...]:
    """Return the options that differ from their defaults, but for the number of threads."""
    usual = asdict(SolveOptions(threads=options.threads))
    return tuple(name for name, value in asdict(options).items() if value != usual[name])


def fingerprint(case: Case, options: SolveOptions) -> str:
    """Return one hash of all that was stated for a plan of an opened case."""
    settings = {name: getattr(case.settings, name) for name in _stated_settings(case)}
    stated = {name: getattr(options, name) for name in stated_options(options)}
    metered = [astuple(op) for op in case.actuals_between(-inf, case.start_hour)]
    return digest([str(case.date), _digests(case), metered, settings, stated])


def changed_inputs(then: Case, now: Case) -> list[str]:
    """Return the names of the tables and settings in which two opened cases of a day differ.

    Of the actuals, only those count that lie before the start of the first case.
    """
    old = _digests(then)
    new = _digests(now)
    tables = {name for name in {*old, *new} if old.get(name, "") not in (None, new.get(name, ""))}
    if then.settings.look_ahead_hours != now.settings.look_ahead_hours:
        tables.discard("look_ahead")  # the two cover different hours
    metered = [case.actuals_between(-inf, then.start_hour) for case in (then, now)]
    if metered[0] != metered[1] and old.get("actuals", "") is not None:
        tables.add("actuals")
    settings = [
        name
        for name in _stated_settings(then, now)
        if getattr(then.settings, name) != getattr(now.settings, name)
    ]
    return [*sorted({_SHOWN_AS.get(name, name) for name in tables}), *settings]


def changed_options(then: Summary, now: SolveOptions) -> list[str]:
    """Return the names of the options in which a run differs from the one that made a plan."""
    names = {*then.stated_options, *stated_options(now)}
    return sorted(name for name in names if getattr(then.options, name) != getattr(now, name))
