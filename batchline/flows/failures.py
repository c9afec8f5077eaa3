"""What each kind of error means to a caller: its exit code, and its keys in the JSON output."""

from __future__ import annotations

from typing import Any

from batchline.data_contracts.findings import InputError, NotArrivedError, UnavailableError
from batchline.data_contracts.plan import PlanHeldError
from batchline.flows.store import StoreBusyError
from batchline.pipeline_model.outcome import NoPlanError, UnsupportedError


def described(error: BaseException) -> tuple[int, dict[str, Any]]:
    """Return an error's exit code, and what the JSON output says of it."""
    if isinstance(error, InputError):
        return 2, {
            "error": "unavailable" if isinstance(error, UnavailableError) else "bad_input",
            "may_pass": isinstance(error, NotArrivedError),
            "problems": [vars(found) for found in error.problems],
        }
    if isinstance(error, UnsupportedError):
        return 2, {"error": "bad_input", "may_pass": False, "problems": []}
    if isinstance(error, NoPlanError):
        return 3, {"error": "no_plan", "conflicts": list(error.conflicts)}
    if isinstance(error, StoreBusyError):
        kept = {"holder": error.holder, "kept_at": error.kept_at and str(error.kept_at)}
        return 4, {**(error.plan.summary if error.plan else {}), "error": "store_busy", **kept}
    if isinstance(error, PlanHeldError):
        return 5, {**error.plan.summary, "error": "held"}
    return 1, {"error": type(error).__name__}
