"""Downloads a table from the web, or from any storage that fsspec reads."""

from __future__ import annotations

import datetime as dt
import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.definitions.secrets import label_of
from batchline.data_contracts.definitions.table_settings import TableSettings
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.reading.grids import too_large
from batchline.data_contracts.reading.part_folders import Part, finished_parts
from batchline.data_contracts.reading.remote.attempts import (
    address_of,
    causes,
    is_mistake,
    patiently,
)
from batchline.data_contracts.reading.text import unpacked

DATE_IN_URL = re.compile(r"\{date(?::([^}]*))?\}")
SILENT_SECONDS = 60  # a web server may send nothing for so long
CHUNK_BYTES = 2**22
_NOT_READY = (HTTPStatus.ACCEPTED, HTTPStatus.NO_CONTENT)
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


class NoFileError(NotArrivedError):
    """The server answered, and has no such file."""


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
    with httpx.stream("GET", url, follow_redirects=True, timeout=SILENT_SECONDS) as reply:
        if reply.status_code == HTTPStatus.NOT_FOUND:
            return []
        if reply.status_code in _NOT_READY:
            problem = f"The server is not ready with it (status {reply.status_code})."
            raise NotArrivedError.about(label, problem, "Run again once it is.")
        reply.raise_for_status()
        has_more = any("next" in str(relation).lower().split() for relation in reply.links)
        if has_more or reply.status_code == HTTPStatus.PARTIAL_CONTENT:
            problem = "The server sends the table in pages, and this is only the first."
            raise InputError.about(label, problem, "Give a URL that sends all of it at once.")
        return [({}, _within_limit(label, reply.iter_bytes()))]


def _is_no_bucket(error: BaseException) -> bool:
    replies = (getattr(cause, "response", None) for cause in causes(error))
    return any(
        isinstance(r, dict) and r.get("Error", {}).get("Code") == "NoSuchBucket" for r in replies
    )


def _exists(label: str, system: Any, path: str) -> bool:
    """Return whether a file or a folder is there. Raise if its bucket definitely is not."""
    try:
        system.info(path)
    except FileNotFoundError as error:
        if _is_no_bucket(error):
            raise InputError.about(label, "There is no such bucket.", "Correct the URL.") from None
        return False
    except PermissionError:
        # To a user with rights to one prefix, S3 says that a file which is missing is forbidden.
        with suppress(FileNotFoundError):
            if path in system.ls(path.rpartition("/")[0], detail=False):
                raise
        return False
    return True


def _from_storage(label: str, url: str) -> list[Part]:
    import fsspec

    system, path = fsspec.url_to_fs(url, skip_instance_cache=True)
    path = path.rstrip("/")

    def content(name: str) -> bytes:
        with system.open(name, "rb") as file:
            return _within_limit(label, iter(partial(file.read, CHUNK_BYTES), b""))

    if not _exists(label, system, path):
        return []
    if system.isfile(path) and system.size(path):
        return [({}, content(path))]
    return [(columns, content(name)) for columns, name in finished_parts(label, system, path)]


def _is_lasting(error: Exception) -> bool:
    import httpx

    if isinstance(error, httpx.HTTPStatusError):
        return error.response.is_client_error and error.response.status_code not in _PASSING
    is_bad_url = isinstance(error, httpx.InvalidURL | httpx.TooManyRedirects)
    return is_bad_url or is_mistake(error) or "Credentials" in type(error).__name__


def download(table: str, source: TableSettings, date: dt.date) -> tuple[str, list[Part]]:
    """Return a name to show, and the file or the parts of a Parquet folder."""
    label = f"the URL for {table}"
    url = DATE_IN_URL.sub(lambda at: format(date, at[1] or ""), address_of(label, source.url))
    if not source.url.startswith(("env:", "block:")):
        label = label_of(url)
    fetch = _from_web if url.startswith(("http:", "https:")) else _from_storage
    parts = patiently(label, url, partial(fetch, label, url), _is_lasting)
    if not parts:
        raise NoFileError.about(label, "There is no such file.", "Run again once it is there.")
    if len(parts) == 1:
        return label, [(parts[0][0], unpacked(label, label_of(url), parts[0][1]))]
    return label, parts
