"""Writes the manual's reference tables from the definitions in the code. `make docs` runs it.

Each table stands between two comments that name it, and a test fails if one is out of date.
"""

import json
import re

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.summary import Summary
from batchline.flows.store.views import KEYS, VIEWS
from batchline.pipeline_model.problem.units import unit_of
from tests.support import ROOT


def table(header, rows):
    lines = [" | ".join(" ".join(cell.split()) for cell in row) for row in (header, *rows)]
    lines = [f"| {line} |".replace("|  |", "| |").replace("|  |", "| |") for line in lines]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def unit(field):
    found = next(filter(None, map(unit_of, [field.annotation, *field.metadata])), None)
    return found.value if found else ""


def default(field):
    if field.is_required():
        return "required"
    if field.default_factory or field.default is None:
        return ""
    return f"`{json.dumps(field.default).removesuffix('.0')}`"


def settings():
    fields = Settings.model_fields.items()
    rows = ((f"`{name}`", unit(field), default(field), field.description) for name, field in fields)
    return table(("setting", "unit", "default", "meaning"), rows)


def summary():
    fields = Summary.model_fields.items()
    rows = ((f"`{name}`", unit(field), field.description) for name, field in fields)
    return table(("key", "unit", "meaning"), rows)


def views():
    return table(("view", "shows"), ((f"`{view.name}`", view.meaning) for view in VIEWS))


def columns():
    sections = []
    for view in VIEWS:
        rows = (
            (f"`{name}`", meaning)
            for name, meaning in view.columns.items()
            if meaning != KEYS.get(name) and "as local time" not in meaning
        )
        sections.append(f"### `{view.name}`\n\n{table(('column', 'meaning'), rows)}")
    return "\n\n".join(sections)


TABLES = {make.__name__: make for make in (settings, summary, views, columns)}


def up_to_date(text):
    return re.sub(
        r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}{TABLES[found[2]]()}\n{found[3]}",
        text,
        flags=re.S,
    )


if __name__ == "__main__":
    for path in (ROOT / "docs").glob("*.md"):
        path.write_text(up_to_date(path.read_text()))
