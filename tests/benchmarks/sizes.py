"""Synthetic lines at the limits of size. Each must be answered soon, whatever its plan is worth."""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path

from batchline.data_contracts.definitions import limits

ORDERS = 20_000  # at most


def write_line(folder, stations, products, slots, slot_hours=1.0):
    """A straight line with a tank for each product at each depot, and daily orders if they fit."""
    names = [f"P{number}" for number in range(products)]
    depots = [f"D{number}" for number in range(1, stations)]
    hours = slots * slot_hours
    tanks = [(depot, name) for depot in depots for name in names]
    dues = max(min(int(hours / 24), ORDERS // len(tanks)), 1)
    lifted = 700 * hours / dues / len(tanks)
    week = 700 * 168 / len(tanks)
    tables = {
        "stations": [
            "station,position,injects,delivers,min_rate,max_rate",
            "S,0,yes,no,300,1000",
            *(f"{depot},{60_000 * n // len(depots)},no,yes,," for n, depot in enumerate(depots, 1)),
        ],
        "products": ["product,min_batch", *(f"{name},200" for name in names)],
        "interfaces": [
            "leading,trailing,cost",
            *(f"{a},{b},900" for a, b in permutations(names, 2)),
        ],
        "pumping_costs": ["station,product,cost", *(f"S,{name},2" for name in names)],
        "linefill": ["product,volume", *(f"{name},{60_000 / products}" for name in names)],
        "inventory": ["station,product,volume", *(f"S,{name},{1000 * hours}" for name in names)],
        "tanks": [
            "station,product,stock,min_volume,max_volume",
            *(f"{d},{p},{week + lifted:.1f},0,{3 * (week + lifted):.1f}" for d, p in tanks),
        ],
        "demand": [
            "station,product,volume,due",
            *(
                f"{d},{p},{lifted:.1f},{hours * n / dues:.2f}"
                for d, p in tanks
                for n in range(1, dues + 1)
            ),
        ],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))
    settings = f"horizon_hours = {hours}\nslot_hours = {slot_hours}\n"
    (folder / "pipeline.toml").write_text(
        f'name = "large"\n{settings}backorder_cost = 100\nlate_cost = 1\n'
    )


def corners():
    """The stations, products and slots at which two limits meet."""
    stations, products, slots = (
        limits.PLANNED_STATIONS,
        limits.PLANNED_PRODUCTS,
        limits.PLANNED_SLOTS,
    )
    area, volume = limits.PLANNED_STATION_SLOTS, limits.PLANNED_TANK_SLOTS
    yield stations, volume // area, area // stations, 1.0
    yield stations, products, volume // stations // products, 1.0
    yield area // slots, volume // area, slots, 1.0
    yield area // slots, volume // area, slots, 0.1
    yield volume // slots // products, products, slots, 0.1


def main():
    print("| stations | products | slots | slot hours | seconds | peak MB | missed |")
    for size in corners():
        with tempfile.TemporaryDirectory() as name:
            write_line(Path(name), *size)
            command = [sys.executable, "-m", "batchline", "solve", name, "--time-limit", "5"]
            begun = time.monotonic()
            process = subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE)
            summary = json.load(process.stdout)
            peak = os.wait4(process.pid, 0)[2].ru_maxrss // 1024
            figures = (
                *size,
                f"{time.monotonic() - begun:.0f}",
                peak,
                f"{summary['missed_share']:.0%}",
            )
            print("|", " | ".join(map(str, figures)), "|", flush=True)
