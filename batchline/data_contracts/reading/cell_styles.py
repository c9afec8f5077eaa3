"""What a cell's style changes in the value that its user sees, in any format of workbook."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from batchline.data_contracts.reading.grids import BrokenCell, Measured
from batchline.data_contracts.reading.months import month_of
from batchline.data_contracts.reading.numbers import readings, split_number

OWN_FORMATS = 164  # a workbook's own number formats have keys from here on
_BUILT_IN_FORMATS = {9: "0%", 10: "0.00%", 17: "mmm-yy"}
# A piece of a number format: text or a currency that is shown, or else padding or a colour.
_PIECE = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|([$€£¥₹])|[_*].|\[[^h\]][^]]*\]')


@dataclass(frozen=True)
class Style:
    """A number format, and whether the font is struck through."""

    number_format: str
    is_struck: bool = False

    @cached_property
    def _code(self) -> str:
        """Return the format for positive numbers, without the text that it shows."""
        return _PIECE.sub("", self.number_format).partition(";")[0].lower().strip()

    @cached_property
    def _unit(self) -> str:
        pieces = _PIECE.findall(self.number_format.partition(";")[0])
        return "".join(map("".join, pieces)).strip(" +-()\xa0") + "%" * ("%" in self._code)

    @property
    def _is_month(self) -> bool:
        return "m" in self._code and "y" in self._code and "d" not in self._code

    @property
    def _is_scaled(self) -> bool:
        """Return whether it shows thousands or millions, as a comma after the digits asks."""
        return bool(re.search(r"[0#?],+(?![0#?,])", self._code))

    @property
    def _is_padded(self) -> bool:
        return bool(re.fullmatch("00+", self._code))

    @cached_property
    def matters(self) -> bool:
        """Return whether a cell in this style may mean something else than its bare value."""
        is_number = bool(re.search("[0#?]|general", self._code))
        changes = self._is_scaled or self._is_padded or self._is_month
        return self.is_struck or changes or (is_number and bool(self._unit))

    def applied_to(self, value: Any) -> Any:
        """Return a stored value as it is shown: a month, a code, or a number with its unit."""
        if isinstance(value, dt.date):
            return f"{value:%Y-%m}" if self._is_month and value.day == 1 else value
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if self._is_scaled:
            problem = f"The number format {self.number_format} shows another number than this."
            return BrokenCell(f"{value:.12g}", problem, "Type it as meant, in a plain format.")
        if "%" in self._code and "+" in self.number_format.partition(";")[0]:
            return f"{value * 100:+.12g}%"  # a surcharge, which is read as if it were typed
        if self._unit:
            return Measured(value * 100 if "%" in self._code else value, (self._unit,))
        is_code = self._is_padded and value == int(value)
        return str(int(value)).zfill(len(self._code)) if is_code else value


def styles_that_matter(
    used: Iterable[tuple[int, int]], formats: Mapping[int, str], struck: Sequence[bool]
) -> dict[int, Style]:
    """Return Excel's styles by number, given each one's format and font, and the struck fonts."""
    codes = {**_BUILT_IN_FORMATS, **formats}
    styles = (Style(codes.get(key, ""), any(struck[font : font + 1])) for key, font in used)
    return {number: style for number, style in enumerate(styles) if style.matters}


def format_shown(attributes: Mapping[str, str], text: str) -> str:
    """Return a number format that would show a cell of an .ods file as the text that it stores."""
    if "date-value" in attributes:
        return "mmm-yy" if month_of(text) else ""
    if "value" not in attributes or not (parts := split_number(text)):
        return ""
    digits, unit = parts
    if unit == "%":
        return "0%"
    shown = [abs(number) for number in readings(digits).values()]
    if shown and abs(float(attributes["value"])) > 100 * max(*shown, 1):
        return "#,##0,"
    return f'0 "{unit}"' if unit else "0" * len(digits) if re.fullmatch(r"0\d+", digits) else ""
