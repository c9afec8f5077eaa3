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


@pytest.fixture
def example(tmp_path):
    """Copies a bundled case to a folder that the test may change."""

    def copy(name):
        return shutil.copytree(FOLDER / name, tmp_path / name)

    return copy
