"""Each input table's pandera schema, for a frame as `pandas.read_csv` or a query gives it.

Batchline's own reading first turns each cell into its type, and then applies the same checks. These
schemas are for use upstream of that, so they take yes and no as words, and times as text.
"""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
import pandera.pandas as pa

from batchline.data_contracts.definitions.names import NO, YES, name_key
from batchline.data_contracts.definitions.row_rules import RowRule
from batchline.data_contracts.definitions.tables import NUMBER_KINDS, TABLES, Column, Table

_FLAGS = dict.fromkeys(YES, True) | dict.fromkeys(NO, False)


def _flags(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: _FLAGS.get(name_key(str(cell))))


def _column(column: Column) -> pa.Column:
    own = column.schema()
    checks = list(own.checks)
    if column.kind == "flag":
        checks.append(pa.Check(lambda cells: _flags(cells).notna(), error="yes or no"))
    is_number = column.kind in NUMBER_KINDS
    return pa.Column(
        float if is_number else None,
        checks,
        nullable=own.nullable,
        coerce=is_number,
        required=not column.optional,
        description=column.meaning,
    )


def _typed(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame as the rules along a row expect it. They pass over a time that is a date."""
    frame = frame.reindex(columns=[column.name for column in table.columns])
    for column in table.columns:
        cells = frame[column.name].astype(object)
        if column.has_unit:
            frame[column.name] = pd.to_numeric(cells, errors="coerce").astype(float)
        elif column.kind == "flag":
            frame[column.name] = _flags(cells).astype(object)
        else:
            frame[column.name] = cells.map(str, na_action="ignore").astype(object)
    return frame


def _schema(table: Table) -> pa.DataFrameSchema:
    def check(rule: RowRule) -> pa.Check:
        own = replace(rule, is_wrong=lambda frame: rule.is_wrong(_typed(table, frame))).check()
        own.error = f"{rule.column}: {rule.problem}"
        return own

    columns = {column.name: _column(column) for column in table.columns}
    return pa.DataFrameSchema(columns, list(map(check, table.all_rules)), name=table.name)


schemas = {name: _schema(table) for name, table in TABLES.items()}
