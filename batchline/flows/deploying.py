"""What a pipeline's two deployments are, for `serve` and for deployments/prefect.yaml."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

from slugify import slugify

from batchline.data_contracts.findings import InputError, suggestion
from batchline.data_contracts.inputs.loading import load_settings
from batchline.data_contracts.places import Place, place, refuse_urls
from batchline.pipeline_model.outcome import SolveOptions

RETRIES = {"retries": 24, "retry_seconds": 300}  # two hours of looking for a day's tables
WORKER_CRON = "0 5 * * *"
OPTIONS: dict[str, Any] = {  # each has a line in prefect.yaml
    **{
        name: getattr(SolveOptions(), name)
        for name in ("time_limit", "gap", "seed", "tries", "threads")
    },
    "tables": None,
}


class Deployments:
    """The name, the schedule and the parameters of one pipeline's daily run and backfill."""

    def __init__(
        self,
        case: Place,
        cron: str | None,
        options: Mapping[str, Any],
        folders: Mapping[str, Place | None],
        shares_folders: bool = False,
    ) -> None:
        """Both flows get the `options`, and the daily run writes to the `folders`, by date."""
        refuse_urls(*folders.values())
        self.case = case
        self.settings = load_settings(case)
        self.name = slugify(self.settings.name) or "pipeline"
        hour, minute = map(int, self.settings.day_start.split(":"))
        self.cron = cron or f"{minute} {hour} * * *"
        self.backfill = {"case": str(case.absolute()), **options}
        inside = f"{self.name}/{{date}}" if shares_folders else "{date}"
        by_date = {key: own and str(own.absolute() / inside) for key, own in folders.items()}
        self.daily = {**RETRIES, **self.backfill, **by_date}


def _options(text: str) -> dict[str, Any]:
    """Return the options in BATCHLINE_OPTIONS, and the defaults of the others."""
    try:
        options = dict(json.loads(text))
    except (ValueError, TypeError):
        remedy = """Write them like {"tries": 20000, "threads": 4}."""
        raise InputError.about("BATCHLINE_OPTIONS", "This is no JSON object.", remedy) from None
    for name in options.keys() - OPTIONS.keys():
        problem = f"{name!r} is not an option."
        raise InputError.about("BATCHLINE_OPTIONS", problem, suggestion(name, OPTIONS))
    return OPTIONS | options


def describe(case: str, db: str) -> dict[str, Any]:
    """Return what prefect.yaml needs to know of one pipeline.

    Its own schedule, outputs and options are optional, and come from the environment.
    """

    def given(name: str) -> str | None:
        return os.environ.get(f"BATCHLINE_{name.upper()}") or None

    store, export = place(db), place(given("export"))
    refuse_urls(store, export)
    options = _options(given("options") or "{}")
    options |= {"db": str(store.absolute()), "export": export and str(export.absolute())}
    folders = {name: place(given(name)) for name in ("out", "handouts")}
    own = Deployments(place(case), given("cron") or WORKER_CRON, options, folders)
    return {
        "name": own.name,
        "tag": own.settings.name,
        "cron": own.cron,
        "timezone": own.settings.timezone,
        "daily": own.daily,
        "backfill": own.backfill,
    }
