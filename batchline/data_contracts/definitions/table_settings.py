"""The sections of pipeline.toml that say how to read an export: tables, aliases, densities."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from batchline.data_contracts.definitions.names import name_key, parse_flag, parse_name
from batchline.data_contracts.definitions.secrets import holds_secret
from batchline.data_contracts.definitions.tables import (
    BATCHES,
    OPERATIONS,
    SCENARIOS,
    SNAPSHOTS,
    TABLES,
    Table,
)
from batchline.data_contracts.findings import BadValueError, suggestion

EVERY_TABLE = {table.name: table for table in (*TABLES.values(), OPERATIONS, BATCHES, SCENARIOS)}
# The tables whose rows may cover a period, with the columns of its two ends.
PERIODS = {"demand": ("start", "due"), "inventory": ("available", "until")}
_CHOICES = {
    "hidden_rows": ("skip", "read"),
    "struck_rows": ("skip", "read"),
    "past_rows": ("skip", "read"),
    "months": ("spread",),
    "volume_per": ("day", "hour"),
}
_FLAGS = ("may_be_empty", "ullage")
_ONLY_FOR: dict[str, Collection[str]] = {
    **dict.fromkeys(("months", "volume_per"), PERIODS),
    **dict.fromkeys(("query", "database", "url"), TABLES),
    "may_be_empty": SNAPSHOTS,
    "past_rows": ("demand",),
    **dict.fromkeys(("ullage", "latest_by"), ("tanks",)),
}


@dataclass(frozen=True)
class TableSettings:
    """One [tables.NAME] section."""

    sheet: str = ""
    keep: Mapping[str, frozenset[str]] = field(default_factory=dict)  # by the export's header
    skip_unknown: tuple[str, ...] = ()
    fill: Mapping[str, Any] = field(default_factory=dict)
    hidden_rows: str = "read"
    struck_rows: str = "read"
    latest_by: str = ""  # the header of the column that has the time of each reading
    months: str = ""
    volume_per: str = ""
    query: str = ""
    database: str = ""
    url: str = ""
    may_be_empty: bool = False
    past_rows: str = "read"
    ullage: bool = False  # the column for max_volume holds the room that is left

    @property
    def is_remote(self) -> bool:
        """Return whether the table is in a database or at a URL."""
        return bool(self.query or self.url)


def _section(value: Any, known: Collection[str] | None, example: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadValueError("This is not a section.", f"Write it like {example}.")
    for key in value:
        if known is not None and key not in known:
            raise BadValueError(f"{key!r} is not known here.", suggestion(key, known))
    return value


def _names(value: Any) -> list[str]:
    values = value if isinstance(value, list) else [value]
    if any(isinstance(one, dict | list) for one in values):
        raise BadValueError("This is not a name.", 'Write it like "North" or ["North", "East"].')
    return [parse_name(one) if isinstance(one, int | float) else str(one) for one in values]


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise BadValueError(f"{key} is not a piece of text.", "Write it in quotes.")
    if key in _CHOICES and value not in _CHOICES[key]:
        raise BadValueError(f"{key} is not one of the choices.", suggestion(value, _CHOICES[key]))
    if key in ("database", "url") and holds_secret(value):
        remedy = f'Write {key} = "env:NAME" or "block:NAME", and keep the address there.'
        raise BadValueError(f"{key} holds a secret.", remedy)
    return value


def _one_table(table: Table, given: Any) -> TableSettings:
    names = (setting.name for setting in fields(TableSettings))
    known = {name for name in names if table.name in _ONLY_FOR.get(name, EVERY_TABLE)}
    section = dict(_section(given, sorted(known), "[tables.demand]"))
    keep = _section(section.pop("keep", {}), None, 'keep = { Region = "North" }')
    columns = [column.name for column in table.columns]
    columns += ["unit"] * any(column.kind == "volume" for column in table.columns)
    fill = _section(section.pop("fill", {}), columns, 'fill = { product = "Diesel" }')
    skipped = dict.fromkeys(_names(section.pop("skip_unknown", [])))
    texts: dict[str, Any] = {
        key: parse_flag(value) if key in _FLAGS else _text(key, value)
        for key, value in section.items()
    }
    if ("query" in texts) != ("database" in texts) or {"query", "url"} <= set(texts):
        raise BadValueError("This source is not whole.", "Give query and database, or url alone.")
    return TableSettings(
        keep={header: frozenset(map(name_key, _names(v))) for header, v in keep.items()},
        skip_unknown=tuple(_section(skipped, ("station", "product"), "")),
        fill={k: _names([v])[0] if isinstance(v, dict | list) else v for k, v in fill.items()},
        **texts,
    )


def parse_tables(value: Any) -> dict[str, TableSettings]:
    """Return the settings under [tables.NAME], for each table that has any."""
    sections = _section(value, EVERY_TABLE, "[tables.demand]")
    return {name: _one_table(EVERY_TABLE[name], section) for name, section in sections.items()}


def parse_aliases(value: Any) -> dict[str, dict[str, str]]:
    """Return the case's name for each of the export's, for stations and for products."""
    return {
        kind: {
            name_key(theirs): _names([ours])[0]
            for theirs, ours in _section(pairs, None, f"[aliases.{kind}]").items()
        }
        for kind, pairs in _section(value, ("station", "product"), "[aliases.station]").items()
    }


def parse_densities(value: Any) -> dict[str, float]:
    """Return each product's tonnes per cubic metre."""
    densities = _section(value, None, "[densities], then Diesel = 0.84")
    for product, density in densities.items():
        if not isinstance(density, int | float) or not 0.3 <= density <= 1.5:
            raise BadValueError(f"{product}'s is out of range.", "Give tonnes per m3, like 0.84.")
    return {name_key(product): float(density) for product, density in densities.items()}
