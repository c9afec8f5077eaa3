"""The settings of pipeline.toml, each with its unit, its default and its meaning."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, fields
from math import ceil, floor
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field

from batchline.data_contracts.definitions import setting_values as values
from batchline.data_contracts.definitions.batch_names import parse_pattern
from batchline.data_contracts.definitions.names import parse_flag
from batchline.data_contracts.definitions.table_settings import (
    TableSettings,
    parse_aliases,
    parse_densities,
    parse_tables,
)
from batchline.data_contracts.model import Model
from batchline.pipeline_model.problem.problem import HOURS_TO_BACKORDER, Problem
from batchline.pipeline_model.problem.units import (
    Fraction,
    Hours,
    Money,
    MoneyPerKwh,
    MoneyPerVolume,
    MoneyPerVolumeHour,
    Volume,
)

FILE = "pipeline.toml"
MAX_LOOK_AHEAD_HOURS = 168.0  # where it is not stated


@dataclass(frozen=True)
class ReadWith:
    """The function that reads a setting from the file."""

    parse: Callable[[Any], Any]


_NUMBER = ReadWith(values.parse_number)
_FLAG = ReadWith(parse_flag)
_HOURS = ReadWith(values.parse_hours)
_HOURS_OR_0 = ReadWith(values.parse_hours_or_0)
# Such a setting says how the files were saved. It is no part of the case, and is never stored.
_FOR_READING = Field(exclude=True)


class Settings(Model):
    """What pipeline.toml says. `model_fields_set` has the names of the settings that it states."""

    name: Annotated[str, ReadWith(values.parse_text)]
    """The pipeline's key in the store."""
    horizon_hours: Annotated[Hours, _HOURS]
    """How far the plan reaches. It has as many whole slots as fit into this."""
    slot_hours: Annotated[Hours, _HOURS]
    """The length of one slot."""
    backorder_cost: Annotated[MoneyPerVolume, _NUMBER]
    """For what is still owed at the horizon's end."""
    late_cost: Annotated[MoneyPerVolumeHour, _NUMBER] = Field(
        default_factory=lambda stated: stated["backorder_cost"] / HOURS_TO_BACKORDER
    )
    """For what is overdue at a depot, or not lifted by its `lift_by`. By default it is a fiftieth
    of `backorder_cost`."""
    simultaneous_injections: Annotated[bool, _FLAG] = True
    """If false, only one source pumps at a time."""
    allow_idle: Annotated[bool, _FLAG] = True
    """If false, some source pumps in every slot."""
    surplus_cost: Annotated[MoneyPerVolume | None, _NUMBER] = None
    """For what a depot without tanks gets beyond its orders. By default it is a tenth of
    `backorder_cost`."""
    delivery_cost: Annotated[Money, _NUMBER] = 0.0
    """For each unbroken time in which a depot draws one batch."""
    restart_cost: Annotated[Money, _NUMBER] = 0.0
    """For each time that a segment which stood starts to move."""
    rate_change_cost: Annotated[Money, _NUMBER] = 0.0
    """For each time that a source goes on running, and changes its rate by over 2%."""
    end_stock_cost: Annotated[MoneyPerVolume | None, _NUMBER] = None
    """For the volume by which a tank ends below its `end_stock`. By default it is a quarter of
    `backorder_cost`."""
    power_price: Annotated[MoneyPerKwh | None, _NUMBER] = None
    """The price of energy, before any tariff. It is required if there is a `power` table."""
    safety_cost: Annotated[MoneyPerVolumeHour | None, _NUMBER] = None
    """For the volume by which a tank is below its `safety_stock`. By default it is a fiftieth of
    `late_cost`."""
    prorate: Annotated[bool, _FLAG] = False
    """If true, a shortage is shared in proportion to the orders."""
    repeat_fixed_batches: Annotated[bool, _FLAG] = False
    """If true, the list in `fixed_batches` is a cycle: it starts again each time that it ends."""
    frozen_hours: Annotated[Hours, _HOURS_OR_0] = 0.0
    """So many hours of the earlier plan [stay as they are](runbook.md#steady-plans)."""
    # The next two depend on the tables, and `defaults.py` chooses them once those are read. Until
    # then the look-ahead is the longest that it can be, so that the tables are read far enough.
    look_ahead_hours: Annotated[Hours, _HOURS_OR_0] = Field(
        default_factory=lambda: MAX_LOOK_AHEAD_HOURS
    )
    """The search plans so much [beyond the horizon](objective.md#after-the-horizon), so that it
    does not drain the tanks. By default it is chosen from the case, or 0 if that has no tanks."""
    lot_size: Annotated[Volume, _NUMBER] = Field(default_factory=float)
    """The search makes batches and parcels [multiples of it](objective.md#the-control-room) where
    it can. With 0, they have any size. By default it is the largest power of ten up to a tenth of
    the highest `max_rate`."""
    tank_margin: Annotated[Fraction, ReadWith(values.parse_margin)] = 0.1
    """The share of a tank's working room that a plan [keeps clear of](objective.md#margins), at
    both ends. It must be below 0.5."""
    max_missed: Annotated[Fraction | None, ReadWith(values.parse_share)] = None
    """A plan that leaves more than this share of the orders short or late is
    [held](runbook.md#held-plans). By default it may miss a tenth, beyond what is proven
    unavoidable."""
    batch_names: Annotated[str | None, ReadWith(parse_pattern)] = None
    """A pattern like `"{product:3}-{number:04}"`, which gives `Die-0017`. `{date}` is the date that
    planned the batch. The number runs on from day to day, and skips those of batches that were
    planned and then dropped. By default the names are like `N1`, or `N260302-1` on a daily line."""
    volume_unit: Annotated[str, ReadWith(values.parse_volume_unit)] = "m3"
    """The unit of every volume. One that Batchline does not know is only a label."""
    currency: Annotated[str | None, ReadWith(values.parse_currency)] = None
    """A label for every cost."""
    timezone: Annotated[str, ReadWith(values.parse_timezone)] = "UTC"
    """The zone of all local times, such as `"Europe/Berlin"`."""
    day_start: Annotated[str, ReadWith(values.parse_time_of_day)] = "00:00"
    """A date's plan starts at this local time."""

    decimal_mark: Annotated[str | None, ReadWith(values.parse_decimal_mark), _FOR_READING] = None
    """`"."` or `","`. By default it is detected."""
    date_order: Annotated[str | None, ReadWith(values.parse_date_order), _FOR_READING] = None
    """`"day_first"` or `"month_first"`. By default it is detected."""
    encoding: Annotated[str | None, ReadWith(values.parse_encoding), _FOR_READING] = None
    """The code page of files that are not Unicode, such as `"cp1252"`."""
    linefill_tolerance: Annotated[Fraction, ReadWith(values.parse_tolerance), _FOR_READING] = 0.001
    """A line fill that misses the line's volume by at most this is scaled to fit, with a
    warning."""
    columns: Annotated[dict[str, dict[str, str]], ReadWith(values.parse_columns), _FOR_READING] = (
        Field(default_factory=dict)
    )
    """Your headers for our columns, as below."""
    tables: Annotated[dict[str, TableSettings], ReadWith(parse_tables), _FOR_READING] = Field(
        default_factory=dict
    )
    """How to read a table from [a wider export, a database or a URL](exports.md)."""
    aliases: Annotated[dict[str, dict[str, str]], ReadWith(parse_aliases), _FOR_READING] = Field(
        default_factory=dict
    )
    """[An export's names](exports.md) for your stations and products."""
    densities: Annotated[dict[str, float], ReadWith(parse_densities), _FOR_READING] = Field(
        default_factory=dict
    )
    """Each product's tonnes per m3, for [tables that give masses](exports.md)."""

    @classmethod
    def parsed(cls, name: str, value: Any) -> Any:
        """Return a setting's value as the file gives it, or raise BadValueError."""
        metadata = cls.model_fields[name].metadata
        return next(note for note in metadata if isinstance(note, ReadWith)).parse(value)

    def of_table(self, name: str) -> TableSettings:
        """Return how to read a table."""
        return self.tables.get(name) or TableSettings()

    @property
    def slots(self) -> int:
        """Return the whole slots in the horizon."""
        return floor(self.horizon_hours / self.slot_hours + 1e-9)

    def slots_in(self, hours: float) -> int:
        """Return the number of slots in so many hours, snapped up."""
        return ceil(hours / self.slot_hours - 1e-6)

    @property
    def zone(self) -> ZoneInfo:
        """Return the case's time zone."""
        return ZoneInfo(self.timezone)

    def start_of(self, date: dt.date) -> dt.datetime:
        """Return when the plan for a date starts, in UTC, so that hours can be added to it."""
        local = dt.datetime.combine(date, dt.time.fromisoformat(self.day_start), self.zone)
        return local.astimezone(dt.UTC)

    def running_day(self, moment: dt.datetime | None = None) -> dt.date:
        """Return the date of the day that is running, by default now. It began at `day_start`."""
        moment = moment or dt.datetime.now(dt.UTC)
        date = moment.astimezone(self.zone).date()
        return date if moment >= self.start_of(date) else date - dt.timedelta(days=1)


# The problem has a copy of each of these.
PROBLEM_SETTINGS = {field.name for field in fields(Problem)} & set(Settings.model_fields)
