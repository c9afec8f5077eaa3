"""Runs a table's query, with no right to write and no endless wait for a lock."""

from __future__ import annotations

import datetime as dt
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from batchline.data_contracts.inputs.table_settings import TableSettings
from batchline.data_contracts.reading.grids import Grid, bounded
from batchline.data_contracts.reading.parquet import plain
from batchline.data_contracts.reading.remote.attempts import address_of, is_mistake, patiently
from batchline.data_contracts.reading.remote.secrets import with_password_escaped

if TYPE_CHECKING:
    from sqlalchemy import Engine

CONNECT_SECONDS = 20
LOCK_SECONDS = 15.0
# Drivers give these the same class of error as a server that is down.
_LASTING = re.compile(
    r"authentication failed|access denied|login failed|no password|no pg_hba|does not exist"
    r"|no such (column|table|function)|unknown column|syntax error|readonly|ambiguous",
    re.IGNORECASE,
)


def _precautions(dialect: str) -> list[str]:
    """Return the statements that make a session read-only, and end its waits for locks."""
    milliseconds = round(1000 * LOCK_SECONDS)
    mysql = [f"SET SESSION lock_wait_timeout = {LOCK_SECONDS:.0f}", "START TRANSACTION READ ONLY"]
    return {
        "postgresql": ["SET TRANSACTION READ ONLY", f"SET LOCAL lock_timeout = {milliseconds}"],
        "sqlite": ["PRAGMA query_only = ON", f"PRAGMA busy_timeout = {milliseconds}"],
        "mysql": mysql,
        "mariadb": mysql,
        "mssql": [f"SET LOCK_TIMEOUT {milliseconds}"],
        "oracle": ["SET TRANSACTION READ ONLY"],
    }.get(dialect, [])


def _engine(address: str) -> Engine:
    import sqlalchemy

    url = sqlalchemy.make_url(with_password_escaped(address))
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    file = url.database if url.drivername.startswith("sqlite") and "uri" not in url.query else None
    if file and file != ":memory:":
        Path(file).stat()  # SQLite would make an empty database in place of a missing one
    is_psycopg = url.drivername.startswith("postgresql+psycopg")
    patience = {"connect_timeout": CONNECT_SECONDS} if is_psycopg else {}
    return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=patience)


def _run_query(label: str, address: str, query: str, date: dt.date) -> Grid:
    import sqlalchemy

    # SQLAlchemy sees no parameter in a name that a cast follows.
    statement = sqlalchemy.text(re.sub(r"(?<![:\w]):date(?=::)", "(:date)", query))
    if "date" in statement.compile().params:
        statement = statement.bindparams(sqlalchemy.bindparam("date", date, sqlalchemy.Date))
    with _engine(address).connect() as connection:
        for precaution in _precautions(connection.dialect.name):
            connection.exec_driver_sql(precaution)
        result = connection.execute(statement)
        rows = bounded(label, (tuple(map(plain, row)) for row in result))
        return Grid(label, [list(result.keys()), *rows], first_row=0)


def _is_lasting(error: Exception) -> bool:
    from sqlalchemy import exc

    if isinstance(error, exc.OperationalError | exc.InterfaceError):
        return bool(_LASTING.search(str(error.orig)))
    return isinstance(error, exc.SQLAlchemyError) or is_mistake(error)


def query_grid(table: str, source: TableSettings, date: dt.date) -> Grid:
    """Return the query's rows, with the date bound to :date."""
    label = f"the query for {table}"
    address = address_of(label, source.database)
    attempt = partial(_run_query, label, address, source.query, date)
    return patiently(label, address, attempt, _is_lasting)
