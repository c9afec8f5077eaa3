"""Tables that live in a database or at a URL. No address or secret leaves this module."""

from __future__ import annotations

import datetime as dt
import logging
import os
import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from batchline.data_contracts import limits
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.reading.grids import Grid, bounded, too_large
from batchline.data_contracts.reading.parquet import Part, partition_of, plain
from batchline.data_contracts.table_settings import DATE_IN_URL, TableSettings

PAUSES = (1.0, 3.0)  # seconds between attempts
_T = TypeVar("_T")


class NoFileError(NotArrivedError):
    """The server answered, and has no such file."""


def _secret_block(name: str) -> str:
    from prefect.blocks.system import Secret

    block: Any = Secret.load(name)
    return str(block.get())


def _address(label: str, setting: str) -> str:
    """The setting itself, or what it points to with env:NAME or block:NAME."""
    kind, _, name = setting.partition(":")
    if kind == "env":
        if not os.environ.get(name):
            raise InputError.about(label, f"The environment has no {name}.", "Set it.")
        return os.environ[name]
    return _patiently(label, "", partial(_secret_block, name)) if kind == "block" else setting


def _without_secrets(error: Exception, address: str) -> str:
    text = f"{type(error).__name__}: {str(getattr(error, 'orig', None) or error).strip()}"
    text = re.sub(r"\w+://\S+", "…", text.splitlines()[0])
    pieces = re.findall(r"(?<=:)[^/].*(?=@)|(?<==)[^&;]+", address)
    for piece in (address, *pieces, *map(unquote, pieces)):
        text = text.replace(piece, "…") if piece else text
    return text[:200]


def _patiently(label: str, address: str, attempt: Callable[[], _T]) -> _T:
    for pause in (*PAUSES, 0.0):
        try:
            return attempt()
        except InputError:
            raise
        except ImportError as error:
            failure: InputError = InputError.about(
                label,
                f"Its driver is not installed ({_without_secrets(error, address)}).",
                "Install batchline[postgresql] or batchline[s3], or the driver that it needs.",
            )
            break
        except Exception as error:  # each driver has its own errors
            problem = f"It could not be read ({_without_secrets(error, address)})."
            failure = NotArrivedError.about(label, problem, "Check the source, and run again.")
        time.sleep(pause)
    raise failure  # outside the handler, so that the driver's error is not chained to it


def _run_query(label: str, address: str, query: str, date: dt.date) -> Grid:
    import sqlalchemy

    url = sqlalchemy.make_url(address)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    patience = {"connect_timeout": 20} if url.drivername.startswith("postgresql+psycopg") else {}
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, connect_args=patience)
    statement = sqlalchemy.text(query)
    if "date" in statement.compile().params:
        statement = statement.bindparams(sqlalchemy.bindparam("date", date, sqlalchemy.Date))
    with engine.connect() as connection:  # never committed
        result = connection.execute(statement)
        rows = bounded(label, (tuple(map(plain, row)) for row in result))
        return Grid(label, [list(result.keys()), *rows], first_row=0)


def query_grid(table: str, source: TableSettings, date: dt.date) -> Grid:
    """The query's rows, with the date bound to :date."""
    label = f"the query for {table}"
    address = _address(label, source.database)
    return _patiently(label, address, partial(_run_query, label, address, source.query, date))


def _within_limit(label: str, chunks: Iterable[bytes]) -> bytes:
    data = bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > limits.FILE_BYTES:
            raise too_large(label, f"is larger than {limits.FILE_BYTES // 2**20} MB")
    return bytes(data)


def _from_web(label: str, url: str) -> list[Part]:
    import httpx

    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs each URL, signature and all
    with httpx.stream("GET", url, follow_redirects=True, timeout=60) as reply:
        if reply.status_code == 404:
            return []
        return [({}, _within_limit(label, reply.raise_for_status().iter_bytes()))]


def _from_storage(label: str, url: str) -> list[Part]:
    import fsspec

    system, path = fsspec.url_to_fs(url, skip_instance_cache=True)

    def content(name: str) -> bytes:
        with system.open(name, "rb") as file:
            return _within_limit(label, iter(partial(file.read, 2**22), b""))

    try:
        if system.info(path)["type"] != "directory":
            return [({}, content(path))]
    except FileNotFoundError:
        return []
    found = ((partition_of(n[len(path) :].lstrip("/")), n) for n in sorted(system.find(path)))
    return [(columns, content(name)) for columns, name in found if columns is not None]


def download(table: str, source: TableSettings, date: dt.date) -> tuple[str, list[Part]]:
    """A name to show, and the file or the parts of a Parquet folder."""
    label = f"the URL for {table}"
    url = DATE_IN_URL.sub(lambda at: format(date, at[1] or ""), _address(label, source.url))
    if not source.url.startswith(("env:", "block:")):
        label = urlsplit(url)._replace(query="", fragment="").geturl()
    fetch = _from_web if url.startswith(("http:", "https:")) else _from_storage
    parts = _patiently(label, url, partial(fetch, label, url))
    if not parts:
        raise NoFileError.about(label, "There is no such file.", "Run again once it is there.")
    return label, parts
