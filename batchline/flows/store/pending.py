"""What a run notes beside the store before it changes that, so that another run can finish the job.

A plan goes to the folder `STORE.pending` first, so neither a busy file nor a crash can lose it. So
does a note of each export that is owed. Each is removed only once it has been dealt with.
"""

from __future__ import annotations

import hashlib
import logging
import secrets
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from batchline.data_contracts.outputs.writing import write_file
from batchline.data_contracts.places import Place, listing, place, reaching
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.plan_file import from_json, to_json

log = logging.getLogger(__name__)


def may_be_current(plan: Plan) -> bool:
    """Return whether a plan takes the place of its date's earlier ones when it is stored."""
    return not (plan.record.what_if or plan.record.is_held)


def remove(file: Place) -> None:
    """Remove a file, unless another run has just done so."""
    with suppress(FileNotFoundError), reaching(file):
        file.unlink()


@dataclass(frozen=True)
class Pending:
    """The pending plans and exports of the store at a place."""

    store: Place

    @property
    def folder(self) -> Place:
        """Return the folder in which they wait."""
        return self.store.with_name(f"{self.store.name}.pending")

    def beside(self, name: str, suffix: str) -> Place:
        """Return a file in `STORE.latest` that belongs to one pipeline or one export."""
        stem = hashlib.sha256(name.encode()).hexdigest()[:16]
        return self.store.with_name(f"{self.store.name}.latest") / f"{stem}{suffix}"

    def _files(self, suffix: str) -> list[Place]:
        with suppress(FileNotFoundError, NotADirectoryError):
            names = sorted(listing(self.folder))
            return [self.folder / name for name in names if name.endswith(suffix)]
        return []

    def _contents(self, suffix: str) -> Iterator[tuple[Place, str]]:
        for file in self._files(suffix):
            try:
                with reaching(file):
                    content = file.read_bytes()
            except FileNotFoundError:
                continue  # another run has just dealt with it
            yield file, content.decode(errors="replace")

    @property
    def has_plans(self) -> bool:
        """Return whether any plan waits."""
        return bool(self._files(".json"))

    def plans(self) -> dict[Place, Plan]:
        """Return the plans that wait, by their files and oldest first."""
        plans = {}
        for file, text in self._contents(".json"):
            try:
                plans[file] = from_json(text)
            except (ValueError, KeyError, TypeError) as error:
                log.warning("%s cannot be read as a plan, and is left alone: %s", file, error)
        return plans

    def add_plan(self, plan: Plan) -> Place:
        """Keep a plan, and return its file."""
        write_file(file := self.folder / f"{plan.plan_id}.json", to_json(plan))
        return file

    def drop_plan(self, file: Place, plan: Plan) -> None:
        """Remove a plan that the store now has.

        On a disk a pipeline's last one is kept aside, since Windows cannot read a held store.
        """
        if isinstance(file, Path) and may_be_current(plan):
            last = Path(str(self.beside(plan.case.name, ".json")))
            last.parent.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                file.replace(last)
        remove(file)

    def last_stored(self, pipeline: str) -> list[Plan]:
        """Return the plan that has been kept aside for a pipeline, if there is one."""
        with suppress(FileNotFoundError):
            return [from_json(self.beside(pipeline, ".json").read_text(encoding="utf-8"))]
        return []

    def add_export(self, folder: Place | None) -> None:
        """Note that a folder's export is owed. Each run writes a note of its own."""
        if folder:
            write_file(self.folder / f"{secrets.token_hex(8)}.export", str(folder.absolute()))

    def exports(self) -> dict[Place, list[Place]]:
        """Return each folder whose export is owed, with the notes that say so."""
        notes = defaultdict(list)
        for note, folder in self._contents(".export"):
            notes[place(folder)].append(note)
        return notes
