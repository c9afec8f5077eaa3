"""Tells a database's errors that may pass, such as a lock, from those that waiting cannot mend.

To try a wrong login again and again could lock the account, and to give up on a lock would fail a
run for nothing. The error's code decides, since drivers differ in their classes, and servers in
their language.
"""

from __future__ import annotations

import re
import sqlite3
from typing import TYPE_CHECKING

from batchline.data_contracts.reading.remote.attempts import is_mistake

if TYPE_CHECKING:
    from sqlalchemy import URL

# The classes of SQLSTATE for a lost connection, a deadlock, a lack of resources, a lock, a
# shutdown, a failure of the server's system, and a timeout in ODBC.
_PASSING_STATES = "08", "40", "53", "55", "57", "58", "HYT"
_PASSING_IN_SQLITE = "SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN"
_PASSING_IN_MYSQL = 1040, 1205, 1213  # too many connections, a lock and a deadlock
_MYSQL_SERVER_ERRORS = range(1000, 2000)
PING_SECONDS = 10


def _sqlstate(error: BaseException) -> str | None:
    """Return the SQLSTATE of a driver's error. pg8000 and ODBC have it in the first argument."""
    first = error.args[0] if error.args else None
    given = getattr(error, "sqlstate", None), getattr(error, "pgcode", None)
    states = (*given, first.get("C") if isinstance(first, dict) else first)
    return next((s for s in states if isinstance(s, str) and re.fullmatch(r"[0-9A-Z]{5}", s)), None)


def is_lasting(error: Exception) -> bool:
    """Return whether a query would fail in the same way later."""
    from sqlalchemy import exc

    if not isinstance(error, exc.DBAPIError) or error.orig is None:
        return isinstance(error, exc.SQLAlchemyError) or is_mistake(error)
    cause = error.orig
    if isinstance(cause, sqlite3.Error):
        return not getattr(cause, "sqlite_errorname", "").startswith(_PASSING_IN_SQLITE)
    if cause.args and cause.args[0] in _MYSQL_SERVER_ERRORS:
        return cause.args[0] not in _PASSING_IN_MYSQL
    if state := _sqlstate(cause):
        return not state.startswith(_PASSING_STATES)
    return is_mistake(error) or not isinstance(error, exc.OperationalError | exc.InterfaceError)


def is_login_refused(url: URL, error: Exception) -> bool:
    """Return whether a PostgreSQL server is up, and so has turned this connection down.

    psycopg has no SQLSTATE for a failed connection, so the server is asked whether it takes any. It
    says that it does even when it is full, and that shows only in the message.
    """
    from psycopg import conninfo, pq

    if re.search(r"too many|connection slots", str(error)):
        return False
    host = url.host or url.query.get("host")
    port = url.port or url.query.get("port")
    where = conninfo.make_conninfo(
        host=str(host) if host else None,
        port=str(port) if port else None,
        sslmode="prefer",
        connect_timeout=PING_SECONDS,
    )
    return pq.PGconn.ping(where.encode()) == pq.Ping.OK
