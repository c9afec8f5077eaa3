"""Months by name, in the main European languages."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata

# English, German, French, Spanish, Portuguese, Italian, Dutch, the Nordic languages and Polish.
_NAMES = (
    "jan january januar janner janvier janv enero ene janeiro gennaio gen januari styczen stycznia",
    "feb february februar fevrier fevr fev febrero fevereiro febbraio februari luty lutego",
    "mar march marz maerz mrz mars marzo marco maart mrt marts marzec marca",
    "apr april avril avr abril abr aprile kwiecien kwietnia",
    "may mai mayo maio maggio mag mei maj maja",
    "jun june juni juin junio junho giugno giu czerwiec czerwca",
    "jul july juli juillet juil julio julho luglio lug lipiec lipca",
    "aug august aout agosto ago augustus augusti sierpien sierpnia",
    "sep september sept septembre septiembre setiembre setembro set settembre wrzesien wrzesnia",
    "oct october oktober okt octobre octubre outubro out ottobre ott pazdziernik pazdziernika",
    "nov november novembre noviembre novembro listopad listopada",
    "dec december dezember dez decembre diciembre dic dezembro dicembre desember grudzien grudnia",
)
_NUMBERS = {name: n for n, names in enumerate(_NAMES, 1) for name in names.split()}
_WORD = re.compile(r"([^\W\d_]{2,})\.?")
_FILLERS = ("de", "del", "er", "um", "om", "uhr")


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()


def in_english(text: str) -> str:
    """Return the text with its month in English, and without a weekday before the day."""

    def translate(word: re.Match[str]) -> str:
        if (key := _plain(word[1])) in _NUMBERS:
            return _NAMES[_NUMBERS[key] - 1][:3]
        return "" if key in _FILLERS else word[0]

    weekday = re.match(r"[^\d\s]+,?\s+(?=\d\d?\D+(?:de )?([^\W\d]{3,}))", text)
    months = [word for word in _WORD.findall(text) if _plain(word) in _NUMBERS]
    if weekday and months and (len(months) > 1 or not text.startswith(months[0])):
        text = text[weekday.end() :]
    text = re.sub(r"^(\d\d?)\.(?= ?[^\W\d])", r"\1 ", text)  # 2. März
    return " ".join(_WORD.sub(translate, text).split())


def names_month(text: str) -> bool:
    """Return whether a text has the name of a month among its words."""
    return any(_plain(word) in _NUMBERS for word in _WORD.findall(text))


def month_of(cell: object) -> dt.date | None:
    """Return the first day of the month, if the cell names a month and no day."""
    if not isinstance(cell, str):
        return None
    parts = re.split(r"[\s/,-]+|(?<=\d)M(?=\d)", in_english(cell.strip()))
    if len(parts) != 2:
        return None
    month, year = parts[::-1] if re.fullmatch(r"20\d\d", parts[0]) else parts
    if month in _NUMBERS and re.fullmatch(r"[2-9]\d", year):  # Mar-26, as spreadsheets show it
        year = f"20{year}"
    number = int(month) if re.fullmatch(r"\d\d?", month) else _NUMBERS.get(month, 0)
    is_month = re.fullmatch(r"20\d\d", year) and 1 <= number <= 12
    return dt.date(int(year), number, 1) if is_month else None


def next_month(first: dt.date) -> dt.date:
    """Return the first day of the next month, given that of one."""
    return (first + dt.timedelta(days=31)).replace(day=1)
