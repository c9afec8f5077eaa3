"""The step by which deployments/prefect.yaml learns what it needs to know of a case."""

from __future__ import annotations

from pathlib import Path

from slugify import slugify

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.findings import refuse_urls
from batchline.data_contracts.inputs.loading import load_settings


def deployment_name(settings: Settings) -> str:
    """Return the name of a pipeline's deployments."""
    return slugify(settings.name) or "pipeline"


def describe(case: str, db: str) -> dict[str, str]:
    """Return the deployments' name and time zone, and both paths as absolute ones."""
    refuse_urls(Path(db))
    settings = load_settings(Path(case))
    return {
        "name": deployment_name(settings),
        "timezone": settings.timezone,
        "case": str(Path(case).absolute()),
        "db": str(Path(db).absolute()),
    }
