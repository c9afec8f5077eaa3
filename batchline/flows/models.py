"""Builds a case's MILP for a user, and writes it for any solver."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from slugify import slugify

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs.writing import write_file
from batchline.data_contracts.places import Place
from batchline.flows.days.solving import refuse_unpublished
from batchline.pipeline_model.formulations.for_users import users_model
from batchline.pipeline_model.outcome import SolveOptions

FORMATS = (".lp", ".mps")
LONGEST_PART = 30  # characters of a user's name. A whole name may have 255 in these formats.


def model_of(case: Case, formulation: str, new_batches: int | None, *, every_slot: bool) -> Any:
    """Return an opened case's Pyomo model, over its horizon."""
    if SolveOptions(formulation=formulation).formulation == "published":
        refuse_unpublished(case)
    if new_batches is not None and new_batches < 0:
        raise ValueError("new_batches cannot be negative.")
    return users_model(case.problem, formulation, new_batches, every_slot=every_slot)


class _Names:
    """Gives each variable and constraint a name like R(Refinery,new1,Diesel,3), in plain ASCII."""

    def __init__(self) -> None:
        self._parts: dict[str, str] = {}
        self._uses: Counter[str] = Counter()

    def _part(self, text: str) -> str:
        if text not in self._parts:
            plain = slugify(text, lowercase=False, separator="_", max_length=LONGEST_PART)
            self._uses[plain] += 1
            self._parts[text] = plain if self._uses[plain] == 1 else f"{plain}.{self._uses[plain]}"
        return self._parts[text]

    def __call__(self, component: Any) -> str:
        family = component.parent_component().local_name
        # In an LP file, a name that is just "e" could be read as the exponent of the number before.
        family = re.sub("^e$", "_e", family)
        if (index := component.index()) is None:
            return str(family)
        parts = index if isinstance(index, tuple) else (index,)
        return f"{family}({','.join(self._part(str(part)) for part in parts)})"


def check_model_file(path: Place) -> None:
    """Refuse a file whose name does not say its format."""
    if path.suffix.casefold() not in FORMATS:
        raise InputError.about(path, "This names no format.", "End the name in .lp or .mps.")


def write_model(model: Any, path: Place) -> None:
    """Write a model as an LP or an MPS file, as its name says."""
    import pyomo.environ  # noqa: F401  (it registers the writers)

    model.name = slugify(model.name) or "pipeline"  # the user's text would go into a comment
    with tempfile.TemporaryDirectory() as folder:
        local = Path(folder) / f"model{path.suffix.casefold()}"
        model.write(str(local), io_options={"labeler": _Names()})
        write_file(path, local.read_bytes())
