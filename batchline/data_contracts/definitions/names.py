"""Names, the words for a total, and yes and no."""

from __future__ import annotations

import re
import unicodedata

from batchline.data_contracts.findings import BadValueError

YES = {"yes", "y", "true", "t", "1", "1.0", "1,0", "1.00", "1,00", "x", "on", "✓", "✔"}
YES |= {"ja", "j", "wahr", "oui", "vrai", "sí", "si", "sim", "verdadero", "да", "是"}
NO = {"no", "n", "false", "f", "0", "0.0", "0,0", "0.00", "0,00", "off", "-"}
NO |= {"nein", "nee", "falsch", "non", "faux", "não", "nao", "falso", "нет", "否"}
FORMULA_STARTS = ("=", "+", "-", "@")
_TOTAL = r"(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|suma|итого|合计|总计)"
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\x1a]")


def clean(text: str) -> str:
    """Return text without stray spaces, invisible marks, or a spreadsheet's text guard."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    guarded = re.fullmatch(r'="([^"]*)"', text)
    return guarded[1] if guarded else text


def name_key(name: str) -> str:
    """Return what two spellings of one name share."""
    return unicodedata.normalize("NFKC", clean(name)).casefold()


def spellings(name: str) -> tuple[str, ...]:
    """Return the keys under which to look a name up. An export may write the code 101 as 101.0."""
    key = name_key(name)
    whole = re.fullmatch(r"(\d+)(?:[.,]0+)?", key)
    return (key, whole[1], f"{whole[1]}.0") if whole else (key,)


def header_key(header: str) -> str:
    """Return what two spellings of one header share."""
    return "".join(c for c in unicodedata.normalize("NFKC", header).casefold() if c.isalnum())


def is_total(key: str) -> bool:
    """Return whether a name's key is a word for a total, and no more."""
    return bool(re.fullmatch(rf"{_TOTAL}\W*", key))


def begins_with_total(key: str) -> bool:
    """Return whether a name's key begins with such a word. It may yet be a company's name."""
    return bool(re.match(rf"{_TOTAL}\b", key))


def parse_name(value: object) -> str:
    """Return a cell as a name. A code stored as a number loses its decimals."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return f"{value:.15g}"
    if not isinstance(value, str):
        raise BadValueError(
            "This is a date or time, not a name.",
            "Format the cell as text and type the name again.",
        )
    if any(unicodedata.category(c) == "Cc" for c in clean(value)):
        raise BadValueError("This name holds a control character.", "Type it again.")
    return clean(value)


def parse_flag(value: object) -> bool:
    """Read a cell as yes or no, in any of the common languages."""
    word = name_key(str(value))
    if word not in YES | NO:
        raise BadValueError(
            "This is neither yes nor no.", "Write yes or no (true or false in pipeline.toml)."
        )
    return word in YES
