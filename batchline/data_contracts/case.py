"""A validated case, and its form as one JSON document."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, fields, replace
from math import inf
from typing import Any

from batchline.data_contracts.inputs.look_ahead import LookAhead
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.inputs.settings import READING_SETTINGS, Settings
from batchline.pipeline_model import problem as model
from batchline.pipeline_model.problem.operations import Operation

_ROWS: dict[str, Any] = {
    "stations": model.Station,
    "products": model.Product,
    "interfaces": model.Interface,
    "pumping_costs": model.PumpingCost,
    "linefill": model.OpeningBatch,
    "inventory": model.Supply,
    "demand": model.Order,
    "later_orders": model.LaterOrder,
    "tanks": model.Tank,
    "outages": model.Outage,
    "fixed_batches": model.FixedBatch,
    "branches": model.Branch,
    "source_tanks": model.SourceTank,
    "tariffs": model.Tariff,
    "power": model.PowerPoint,
}
_RENAMED = {
    "stations": {"name": "station"},
    "products": {"name": "product"},
    "linefill": {"name": "batch"},
    "tanks": {"settling": "settling_hours"},
}
_TIMES = ("available", "until", "due", "start", "end", "settling")
# The document is hashed to tell whether a day has changed. So whatever is added to it is left out
# while it has its default, and stored fingerprints stay valid.
_ONLY_IF_SET = {
    "": ("branches", "source_tanks", "tariffs", "power", "later_orders"),
    "settings": (
        *("delivery_cost", "restart_cost", "end_stock_cost", "prorate"),
        *("frozen_hours", "look_ahead_hours", "max_missed", "power_price", "safety_cost"),
        *("batch_names", "rate_change_cost", "tank_margin", "lot_size"),
    ),
    "stations": (
        "min_flow",
        "min_delivery_rate",
        "cuts_transmix",
        "line",
        "min_parcel",
        "side_stream",
        "tanks_at",
    ),
    "products": ("min_buffer",),
    "interfaces": ("volume",),
    "linefill": ("held_to", "injected", "line"),
    "inventory": ("until",),
    "demand": ("start",),
    "tanks": ("settling", "end_stock", "safety_stock"),
    "outages": ("line", "limit", "product"),
    "power": ("line",),
    "history": ("parcels", "apart", "buffers", "ahead", "pumped"),
}


def _stated(table: str, row: Any) -> dict[str, Any]:
    optional = _ONLY_IF_SET.get(table, ())
    return {
        key: value
        for key, value in vars(row).items()
        if key not in optional or value != getattr(type(row), key)
    }


def _to_cells(table: str, row: Any, slot_hours: float) -> dict[str, Any]:
    renamed = _RENAMED.get(table, {})
    return {
        renamed.get(key, key): round(value * slot_hours, 9)
        if key in _TIMES
        else (None if value == inf else value)
        for key, value in _stated(table, row).items()
    }


def _from_cells(table: str, cells: Mapping[str, Any], slot_hours: float) -> Any:
    ours = {theirs: key for key, theirs in _RENAMED.get(table, {}).items()}
    values = {ours.get(key, key): value for key, value in cells.items()}
    for key, value in values.items():
        if key in _TIMES:
            values[key] = round(value / slot_hours)
        elif value is None and key.startswith("max_"):
            values[key] = inf
        elif key == "factors":
            values[key] = tuple(value)
    return _ROWS[table](**values)


def _to_tables(owner: model.Problem | LookAhead, slot_hours: float) -> dict[str, Any]:
    return {
        name: [_to_cells(name, row, slot_hours) for row in rows]
        for name, rows in vars(owner).items()
        if name in _ROWS and (rows or name not in _ONLY_IF_SET[""])
    }


def _from_tables(kind: Any, document: Mapping[str, Any], slot_hours: float) -> dict[str, Any]:
    return {
        f.name: tuple(_from_cells(f.name, cells, slot_hours) for cells in document.get(f.name, ()))
        for f in fields(kind)
        if f.name in _ROWS
    }


@dataclass(frozen=True)
class Case:
    """One pipeline on one date. Make it with `load_case`."""

    settings: Settings
    date: dt.date
    problem: model.Problem
    warnings: tuple[str, ...] = ()
    has_days: bool = False  # it has dated folders
    names_batches: bool = True  # its own line fill names its batches
    time_columns: tuple[str, ...] = ()  # which columns of times are filled in
    ahead: LookAhead | None = None
    own_list: bool = False  # fixed_batches is the day's own, so it does not go on from yesterday
    nominations: tuple[Nomination, ...] = ()
    actuals: tuple[Operation, ...] = ()  # metered, in hours from the start; a batch may be ""
    actual_rows: tuple[tuple[str, int], ...] = ()  # the file and the row of each
    start_hour: float = 0.0  # of the day, for a plan that is made within it
    done: tuple[Operation, ...] = ()  # in the day before that hour
    planned: tuple[Operation, ...] = ()  # and what was to be done then

    @property
    def name(self) -> str:
        """Return the pipeline's key in the store."""
        return self.settings.name

    @property
    def start(self) -> dt.datetime:
        """Return hour 0, in UTC."""
        return self.settings.start_of(self.date) + dt.timedelta(hours=self.start_hour)

    @property
    def longer_problem(self) -> model.Problem:
        """Return the problem with its look-ahead, if it has one."""
        return self.ahead.extend(self.problem) if self.ahead else self.problem

    def local_time(self, hour: float) -> dt.datetime:
        """Return what the clocks show so many hours from the start."""
        moment = self.start + dt.timedelta(seconds=round(hour * 3600))
        return moment.astimezone(self.settings.zone)

    def with_problem(self, **changes: Any) -> Case:
        """Return the same case with some of its problem replaced."""
        return replace(self, problem=replace(self.problem, **changes))

    def to_dict(self) -> dict[str, Any]:
        """Return the case as understood: times in hours after snapping, and null for no limit."""
        problem = self.problem
        hours = self.problem.slot_hours
        settings = _stated("settings", self.settings)
        document = {
            "settings": {
                k: v for k, v in settings.items() if k not in (*READING_SETTINGS, "chosen")
            },
            "date": self.date.isoformat(),
            "slots": problem.slots,
            **_to_tables(problem, hours),
        }
        if problem.scenarios:
            document["scenarios"] = [
                [_to_cells("demand", order, hours) for order in orders]
                for orders in problem.scenarios
            ]
        if self.ahead:
            document["look_ahead"] = {"slots": self.ahead.slots, **_to_tables(self.ahead, hours)}
        if problem.history != model.History():
            document["history"] = _stated("history", problem.history)
        if self.nominations:
            document["nominations"] = [asdict(row) for row in self.nominations]
        if self.actuals:
            document["actuals"] = [asdict(op) for op in self.actuals]
        if self.start_hour:
            document["start_hour"] = self.start_hour
            document["done"] = [astuple(op) for op in self.done]
            document["planned"] = [astuple(op) for op in self.planned]
        return document

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Case:
        """Return the case that `to_dict` gave this form."""
        # A plan that was stored before surplus had a price keeps the costs that it was stored with.
        stated = {"surplus_cost": 0.0, **document["settings"]}
        settings = Settings(**stated)
        hours = settings.slot_hours
        ahead = document.get("look_ahead")
        shared = {f.name for f in fields(model.Problem)} & set(stated)
        history: dict[str, Any] = {
            key: tuple(map(tuple, value)) if isinstance(value, list | tuple) else value
            for key, value in document.get("history", {}).items()
        }
        problem = model.Problem(
            slots=document["slots"],
            scenarios=tuple(
                tuple(_from_cells("demand", cells, hours) for cells in orders)
                for orders in document.get("scenarios", ())
            ),
            history=model.History(**history),
            **_from_tables(model.Problem, document, hours),
            **{name: getattr(settings, name) for name in shared},
        )
        ahead = ahead and LookAhead(ahead["slots"], **_from_tables(LookAhead, ahead, hours))
        return cls(
            settings,
            dt.date.fromisoformat(document["date"]),
            problem,
            ahead=ahead,
            nominations=tuple(Nomination(**row) for row in document.get("nominations", ())),
            start_hour=document.get("start_hour", 0.0),
            done=tuple(Operation(*row) for row in document.get("done", ())),
            planned=tuple(Operation(*row) for row in document.get("planned", ())),
        )
