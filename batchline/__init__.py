"""Batchline schedules multiproduct oil pipelines. docs/python.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from batchline.data_contracts.case import Case
    from batchline.data_contracts.definitions.public_schemas import schemas
    from batchline.data_contracts.findings import InputError, NotArrivedError, UnavailableError
    from batchline.data_contracts.plan import Plan
    from batchline.flows.api import (
        build_model,
        check,
        load_case,
        load_plan,
        make_case,
        save_plan,
        solve,
        write_plan,
    )
    from batchline.flows.store import StoreBusyError
    from batchline.pipeline_model.outcome import NoPlanError
    from batchline.pipeline_model.problem.operations import Operation

__all__ = [
    "Case",
    "InputError",
    "NoPlanError",
    "NotArrivedError",
    "Operation",
    "Plan",
    "StoreBusyError",
    "UnavailableError",
    "build_model",
    "check",
    "load_case",
    "load_plan",
    "make_case",
    "save_plan",
    "schemas",
    "solve",
    "write_plan",
]
_ELSEWHERE = {
    "schemas": "data_contracts.definitions.public_schemas",
    "InputError": "data_contracts.findings",
    "NotArrivedError": "data_contracts.findings",
    "UnavailableError": "data_contracts.findings",
    "NoPlanError": "pipeline_model.outcome",
    "StoreBusyError": "flows.store",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `batchline --help` does not wait for pandas and Pyomo.
    if name in __all__:
        return getattr(import_module(f"batchline.{_ELSEWHERE.get(name, 'flows.api')}"), name)
    raise AttributeError(f"module 'batchline' has no attribute {name!r}")
