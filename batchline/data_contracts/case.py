"""A validated case, and its form as one JSON document."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from math import inf
from typing import Any

from batchline.data_contracts.settings import READING_SETTINGS, Settings
from batchline.pipeline_model import problem as model

_ROWS: dict[str, Any] = {
    "stations": model.Station,
    "products": model.Product,
    "interfaces": model.Interface,
    "pumping_costs": model.PumpingCost,
    "linefill": model.OpeningBatch,
    "inventory": model.Supply,
    "demand": model.Order,
    "tanks": model.Tank,
    "outages": model.Outage,
    "fixed_batches": model.FixedBatch,
}
_NAME_COLUMN = {"stations": "station", "products": "product", "linefill": "batch"}
_TIMES = ("available", "due", "start", "end")
_CARRIED = ("held_to", "injected")


@dataclass(frozen=True)
class Case:
    """One pipeline on one date. Make it with `load_case`."""

    settings: Settings
    date: dt.date
    problem: model.Problem
    warnings: tuple[str, ...] = ()
    has_days: bool = False  # it has dated folders
    names_batches: bool = True  # its own line fill names its batches
    time_columns: tuple[str, ...] = ()  # which of `due` and `available` are filled in

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def start(self) -> dt.datetime:
        return self.settings.start_of(self.date)

    def local_time(self, hour: float) -> dt.datetime:
        return (self.start + dt.timedelta(seconds=round(hour * 3600))).astimezone(
            self.settings.zone
        )

    def with_problem(self, **changes: Any) -> Case:
        return replace(self, problem=replace(self.problem, **changes))

    def to_dict(self) -> dict[str, Any]:
        """The case as understood: times in hours after snapping, and null for no limit."""
        settings = {k: v for k, v in asdict(self.settings).items() if k not in READING_SETTINGS}
        tables = {
            name: [self._row(name, row) for row in getattr(self.problem, name)] for name in _ROWS
        }
        document = {
            "settings": settings,
            "date": self.date.isoformat(),
            "slots": self.problem.slots,
            **tables,
        }
        if self.problem.scenarios:
            document["scenarios"] = [
                [self._row("demand", o) for o in s] for s in self.problem.scenarios
            ]
        return document

    def _row(self, table: str, row: Any) -> dict[str, Any]:
        return {
            _NAME_COLUMN[table] if key == "name" else key: (
                round(value * self.problem.slot_hours, 9)
                if key in _TIMES
                else None
                if value == inf
                else value
            )
            for key, value in vars(row).items()
            if value or key not in _CARRIED
        }

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Case:
        settings = Settings(**document["settings"])

        def row(table: str, cells: Mapping[str, Any]) -> Any:
            values = {
                "name" if key == _NAME_COLUMN.get(table) else key: v for key, v in cells.items()
            }
            for key, value in values.items():
                if key in _TIMES:
                    values[key] = round(value / settings.slot_hours)
                elif value is None and key.startswith("max_"):
                    values[key] = inf
            return _ROWS[table](**values)

        parts: dict[str, Any] = {
            name: tuple(row(name, cells) for cells in document[name]) for name in _ROWS
        }
        shared = {f.name for f in fields(model.Problem)} & set(document["settings"])
        parts.update({name: getattr(settings, name) for name in shared})
        scenarios = tuple(tuple(row("demand", o) for o in s) for s in document.get("scenarios", ()))
        problem = model.Problem(slots=settings.slots, scenarios=scenarios, **parts)
        return cls(settings, dt.date.fromisoformat(document["date"]), problem)
