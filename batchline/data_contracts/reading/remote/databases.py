"""Runs the tables' queries, with no right to write and no endless wait for a lock.

All queries of one database run in one transaction, so that they see the same state of it.
"""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from batchline.data_contracts.definitions.secrets import with_password_escaped
from batchline.data_contracts.definitions.table_settings import TableSettings
from batchline.data_contracts.definitions.tables import ORDERED
from batchline.data_contracts.findings import BadValueError, InputError
from batchline.data_contracts.reading.grids import Grid, bounded
from batchline.data_contracts.reading.parquet import plain
from batchline.data_contracts.reading.remote.attempts import address_of, patiently
from batchline.data_contracts.reading.remote.database_errors import is_lasting, is_login_refused
from batchline.data_contracts.reading.remote.sql import check_query, for_sqlalchemy, takes_date

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine

CONNECT_SECONDS = 20
LOCK_SECONDS = 15.0
Answers = Mapping[str, Grid | InputError]  # by table


def _precautions(dialect: str) -> list[str]:
    """Return the statements that begin a read-only snapshot, and end its waits for locks."""
    milliseconds = round(1000 * LOCK_SECONDS)
    mysql = [
        f"SET SESSION lock_wait_timeout = {LOCK_SECONDS:.0f}",
        "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
        "START TRANSACTION READ ONLY",
    ]
    return {
        "postgresql": [
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
            f"SET LOCAL lock_timeout = {milliseconds}",
        ],
        "sqlite": ["PRAGMA query_only = ON", f"PRAGMA busy_timeout = {milliseconds}", "BEGIN"],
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


def _connect(engine: Engine) -> Connection:
    from sqlalchemy import exc

    try:
        return engine.connect()
    except exc.OperationalError as error:
        if engine.driver == "psycopg" and is_login_refused(engine.url, error):
            raise PermissionError(str(error.orig)) from None
        raise


def _label(table: str) -> str:
    return f"the query for {table}"


def _run_query(connection: Connection, table: str, query: str, date: dt.date) -> Grid:
    import sqlalchemy

    try:
        check_query(query, connection.dialect.name, must_be_ordered=table in ORDERED)
    except BadValueError as error:
        raise InputError.about(_label(table), *error.args) from None
    statement = sqlalchemy.text(for_sqlalchemy(query))
    if takes_date(query):
        statement = statement.bindparams(sqlalchemy.bindparam("date", date, sqlalchemy.Date))
    result = connection.execute(statement)
    rows = bounded(_label(table), (tuple(map(plain, row)) for row in result))
    return Grid(_label(table), [list(result.keys()), *rows], first_row=0)


def _snapshot(address: str, queries: Mapping[str, str], date: dt.date) -> Answers:
    """Run all queries of one database. If one fails, that is the answer for every table."""
    running = next(iter(queries))

    def attempt() -> Answers:
        nonlocal running
        grids = {}
        with _connect(_engine(address)) as connection:
            for precaution in _precautions(connection.dialect.name):
                connection.exec_driver_sql(precaution)
            for running, query in queries.items():
                grids[running] = _run_query(connection, running, query, date)
        return grids

    try:
        return patiently(_label(running), address, attempt, is_lasting)
    except InputError as error:
        problems = (replace(problem, file=_label(running)) for problem in error.problems)
        return dict.fromkeys(queries, type(error)(problems))


def run_queries(sources: Mapping[str, TableSettings], date: dt.date) -> Answers:
    """Return the rows of each table that has a query, with the date bound to :date."""
    answers: dict[str, Grid | InputError] = {}
    by_address: dict[str, dict[str, str]] = defaultdict(dict)
    for table, source in sources.items():
        try:
            if source.query:
                by_address[address_of(_label(table), source.database)][table] = source.query
        except InputError as error:
            answers[table] = error
    for address, queries in by_address.items():
        answers |= _snapshot(address, queries, date)
    return answers
