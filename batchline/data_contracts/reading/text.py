"""Bytes to text."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection
from pathlib import Path

from charset_normalizer import from_bytes

from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.inputs import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874"]
_ODD_IN_A_WORD = re.compile(r"[A-Za-z][¡-¬®-¿×÷][A-Za-z]|(?<![\w])[£¥³¯¼¾][a-zó]")


def read_bytes(path: Path) -> bytes:
    """Return a file's content, within the size limit."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        problem = f"The file cannot be read: {error.strerror}."
        raise InputError.about(path, problem, "Check the path and its permissions.") from None
    if len(data) > limits.FILE_BYTES:
        problem = f"The file is larger than {limits.FILE_BYTES // 2**20} MB."
        raise InputError.about(path.name, problem, "Export only the rows that the plan needs.")
    return data


def read_text(path: Path, encoding: str | None, names: Collection[str], findings: Findings) -> str:
    """Return a file's text, in whichever encoding it has."""
    return decode(read_bytes(path), path.name, encoding, names, findings)


def _marked(data: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or else the zeros of UTF-16."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if not marked and data[:400].count(0) > len(data[:400]) / 5:
        return "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    return marked


def decode(
    data: bytes, file: str, encoding: str | None, names: Collection[str], findings: Findings
) -> str:
    """A mark in the file wins, then UTF-8, then the setting. `names` help to tell a code page."""
    marked = _marked(data)
    text = _attempt(data, marked or "utf-8")
    if text is None and not marked:
        text = _attempt(data, encoding) if encoding else _guess(data, file, names, findings)
    if text is None or "\0" in text.rstrip("\0"):
        remedy = "Save it as UTF-8, or set encoding in pipeline.toml."
        raise InputError.about(file, "The file is not text in a known encoding.", remedy)
    return text.rstrip("\0").lstrip("\ufeff")


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _east_asian(data: bytes, pairs: bytes) -> str | None:
    """Common Chinese characters start with a byte from B0 to D7, and Korean ones stop at C8."""
    leads = pairs[::2]
    if len(leads) < 2 or not _attempt(data, "gb2312") or not all(0xB0 <= b <= 0xD7 for b in leads):
        return None
    return "cp949" if len(set(leads)) >= 8 and max(leads) <= 0xC8 else "gb18030"


def _with_known_names(readings: dict[str, str], names: Collection[str]) -> str | None:
    """Return the reading that has most of the case's accented or foreign names, if any has one."""
    foreign = [name.casefold() for name in names if not name.isascii()]
    hits = {text: sum(name in text.casefold() for name in foreign) for text in readings.values()}
    return max(hits, key=lambda text: hits[text]) if any(hits.values()) else None


def _latin(data: bytes, readings: dict[str, str]) -> str | None:
    """Short runs of high bytes are accents, not a whole other script."""
    if re.search(rb"[\x80-\xff]{4}", data):
        return None
    pages = (page for page in _LATIN if page in readings)
    return next((page for page in pages if not _ODD_IN_A_WORD.search(readings[page])), None)


def _other_script(data: bytes, readings: dict[str, str]) -> str | None:
    lines = b"\n".join(re.findall(rb"[\x80-\xff][\x20\x40-\xff]*", data)[:500])
    best = from_bytes(lines, cp_isolation=[p for p in _OTHER if p in readings] or _OTHER).best()
    return best.encoding if best else None


def _guess(data: bytes, file: str, names: Collection[str], findings: Findings) -> str | None:
    readings = {page: text for page in _LATIN + _OTHER if (text := _attempt(data, page))}
    if known := _with_known_names(readings, names):
        return known
    pairs = b"".join(re.findall(rb"[\x80-\xff]{2,}", data))
    if len(pairs) >= 4 and _attempt(pairs, "utf-8"):
        return None  # UTF-8 with a damaged byte, which no code page would read rightly
    page = _east_asian(data, pairs) or _latin(data, readings) or _other_script(data, readings)
    text = _attempt(data, page) if page else None
    if text and (sample := re.search(r"\w*[^\x00-\x7f]\w*", text)):
        findings.warnings.append(
            f"{file} is not UTF-8 and was read as {page}, giving {sample[0]!r}. "
            "If that is wrong, set encoding in pipeline.toml."
        )
    return text
