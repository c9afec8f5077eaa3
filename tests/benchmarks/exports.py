"""`validate` on large exports, start-up included."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from batchline.data_contracts.examples import write_example
from tests.support import append


def _timed(label, case):
    command, start = [sys.executable, "-m", "batchline", "validate", case], time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    print(f"{label}: {time.monotonic() - start:.1f} s", flush=True)


def _orders(count, ours):
    rows = pd.RangeIndex(count)
    stations = [f"Terminal {n % 267}" if n % ours else "Elm" for n in rows]
    return pd.DataFrame(
        {"station": stations, "product": "Jet", "volume": rows % 997 / 1000, "due": rows % 168}
    )


def large_files():
    with tempfile.TemporaryDirectory() as name:
        write_example("regional-week", case := Path(name))
        append(case / "pipeline.toml", '[tables.demand]\nskip_unknown = ["station"]')
        _orders(1_000_000, 100).to_csv(case / "demand.csv", index=False)
        _timed("1,000,000 rows of CSV, 1% kept", case)
        (case / "demand.csv").unlink()
        _orders(100_000, 1).to_excel(case / "demand.xlsx", index=False, engine="xlsxwriter")
        _timed("100,000 rows in a workbook", case)
