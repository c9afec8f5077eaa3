"""A file's bytes, unpacked and decoded."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from math import inf
from pathlib import PurePosixPath
from typing import Any

from charset_normalizer import from_bytes

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.places import Place, reaching
from batchline.data_contracts.reading.grids import check_unpacked, unreadable_as_input_error

_UNICODE = ("utf_8", "utf_16", "utf_32")
_SET_ENCODING = (
    'Save it as "CSV UTF-8". Or name its code page in pipeline.toml: encoding = "cp1252" for '
    'Western Europe and the Americas, "cp1250" for Central Europe, "cp1251" for Cyrillic, or '
    '"gbk" for Chinese.'
)


def _zstandard(stream: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stream, "zstd")


def _only_member(stream: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(stream)
    files = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(files) != 1:
        raise ValueError(f"it holds {len(files)} files, and must hold one")
    return archive.open(files[0])


ARCHIVES: dict[str, Callable[[io.BytesIO], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": _zstandard,
    ".zip": _only_member,
}


def read_bytes(path: Place) -> bytes:
    """Return a file's content, within the size limit."""
    try:
        with reaching(path), path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        problem = f"The file cannot be read: {error.strerror or 'There is no such file'}."
        raise InputError.about(path, problem, "Check the path and its permissions.") from None
    if len(data) > limits.FILE_BYTES:
        problem = f"The file is larger than {limits.FILE_BYTES // 2**20} MB."
        raise InputError.about(path.name, problem, "Export only the rows that the plan needs.")
    return data


def unpacked(file: str, name: str, data: bytes) -> bytes:
    """Return what a file holds, if its name ends like that of an archive."""
    if opener := ARCHIVES.get(PurePosixPath(name).suffix.casefold()):
        with unreadable_as_input_error(file, "an archive"):
            data = opener(io.BytesIO(data)).read(limits.UNPACKED_BYTES + 1)
        check_unpacked(file, len(data))
    return data


def decode(file: str, data: bytes, code_page: str | None, remedy: str = _SET_ENCODING) -> str:
    """Return the text of a file in Unicode, or else in the code page that the user has named."""
    allowed = [*_UNICODE, code_page] if code_page else list(_UNICODE)
    readings = from_bytes(data, cp_isolation=allowed, threshold=inf, preemptive_behaviour=False)
    reading = min(readings, key=lambda reading: reading.encoding not in _UNICODE, default=None)
    if reading is None or "\0" in str(reading).rstrip("\0"):
        raise InputError.about(file, "The file is not text in a known encoding.", remedy)
    return str(reading).rstrip("\0").lstrip("\ufeff")
