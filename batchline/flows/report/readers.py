"""Writes a page and a workbook for each of several readers, as handouts and statements are."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from batchline.data_contracts.outputs.writing import filling, write_file, write_workbook
from batchline.data_contracts.places import Place

LONGEST_NAME = 60
PAGE_MARK = b'<body data-drawn="yes">'  # every such page has it


@dataclass(frozen=True)
class Handout:
    """One reader's tables, by their titles."""

    kind: str  # station, shipper or statement
    name: str
    tables: dict[str, pd.DataFrame]

    @property
    def stem(self) -> str:
        """Return a file name that is safe on any system, and that no other reader has."""
        safe = re.sub(r"[^A-Za-z0-9-]+", "_", self.name)[:LONGEST_NAME]
        mark = hashlib.sha256(self.name.encode()).hexdigest()[:8]
        return (
            f"{self.kind}-{safe}"
            if safe == self.name and "_" not in safe
            else f"{self.kind}-{safe}_{mark}"
        )


def _earlier_files(folder: Place, kinds: Collection[str]) -> list[str]:
    """Return the names of our earlier files in a folder. A user's own is not among them."""
    pages = (path for kind in kinds for path in folder.glob(f"{kind}-*.html"))
    ours = [path for path in pages if PAGE_MARK in path.read_bytes()]
    return [f"{path.stem}.{suffix}" for path in ours for suffix in ("html", "xlsx")]


def write_pages(
    handouts: Sequence[Handout],
    folder: Place,
    kinds: Collection[str],
    about: Mapping[str, object],
    render: Callable[..., str],
) -> list[Place]:
    """Write them all or none, in place of all earlier ones of some kinds. Return their paths."""
    names = []
    with filling(folder, outdated=_earlier_files(folder, kinds)) as staging:
        for handout in handouts:
            write_file(staging / f"{handout.stem}.html", render(handout=handout))
            heading = pd.DataFrame([{handout.kind.capitalize(): handout.name, **about}])
            write_workbook(staging / f"{handout.stem}.xlsx", {**handout.tables, "About": heading})
            names += [f"{handout.stem}.html", f"{handout.stem}.xlsx"]
    return [folder / name for name in names]
