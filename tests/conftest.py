import gc
import os
import shutil
import signal

import pytest

from batchline.data_contracts.examples import FOLDER
from batchline.flows.cli import OBJECTS_BETWEEN_COLLECTIONS
from batchline.prefect_setup import NO_TELEMETRY

# No test may reach a Prefect server or profile that belongs to whoever runs the suite.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
os.environ.update(NO_TELEMETRY)
# A shell's background job starts with Ctrl-C ignored, and the test that presses it would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)

SERVERS_AND_BROWSERS = {"prefect_home", "postgresql", "bucket", "browser"}  # as fixtures


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow each test with a server or a browser, and a sweep's seeds but for the first."""
    for item in items:
        seed = getattr(item, "callspec", None) and item.callspec.params.get("seed")
        if seed or SERVERS_AND_BROWSERS & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def example(tmp_path):
    """Copies a bundled case to a folder that the test may change."""

    def copy(name):
        return shutil.copytree(FOLDER / name, tmp_path / name)

    return copy


@pytest.fixture
def bucket(monkeypatch):
    """An empty bucket, `s3://erp`, which this process and those that it starts can reach."""
    from tests.bucket import served

    with served(monkeypatch) as own:
        yield own
