"""Turns a long case into dated folders, each written from the days carried out before it."""

import datetime as dt
import re
from collections import Counter

import pandas as pd

import batchline
from batchline.flows.running.date_range import DateRange
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem.operations import joined, shifted, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay.movement import movement
from batchline.pipeline_model.replay.rest import rest_of

FIRST, HORIZON = dt.date(2026, 3, 2), 336


def _write_day(folder, rest):
    """What was due has been lifted from the tanks, as far as they had it."""
    hours, overdue = rest.slot_hours, Counter()
    for order in rest.demand:
        overdue[order.station, order.product] += order.volume * (order.due == 0)
    tanks, orders = [], [(o.station, o.product, o.volume, o.due) for o in rest.demand if o.due]
    for tank in rest.tanks:
        left = tank.stock - overdue[tank.station, tank.product]
        stock = max(left, tank.min_volume)
        tanks.append((tank.station, tank.product, stock, tank.min_volume, tank.max_volume))
        orders += [(tank.station, tank.product, stock - left, 0)] * (stock > left)
    tables = {
        "tanks": ("stock min_volume max_volume", tanks),
        "demand": ("volume due", [(*row, due * hours) for *row, due in orders]),
        "inventory": (
            "volume available",
            [(s.station, s.product, s.volume, s.available * hours) for s in rest.inventory],
        ),
    }
    folder.mkdir()
    for name, (columns, rows) in tables.items():
        frame = pd.DataFrame(rows, columns=["station", "product", *columns.split()])
        frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.6f")
    stops = [(o.station, o.stops, o.start * hours, o.end * hours) for o in rest.outages]
    frame = pd.DataFrame(stops, columns=["station", "stops", "start", "end"])
    frame.to_csv(folder / "outages.csv", index=False)


def run_days(folder, days, seconds):
    """Returns the problem of those days, the joined schedule, and the share that moved."""
    whole = batchline.load_case(folder, FIRST).problem
    a_day, store = round(24 / whole.slot_hours), Store(folder / "store" / "plans.duckdb")
    settings = re.sub(
        r"horizon_hours = \S+", f"horizon_hours = {HORIZON}", (folder / "pipeline.toml").read_text()
    )
    (folder / "pipeline.toml").write_text(f"{settings}look_ahead_hours = 168\nfrozen_hours = 24\n")
    for name in ("demand", "inventory", "tanks", "outages"):
        (folder / f"{name}.csv").unlink()
    done, earlier, movements = (), (), []
    for day in range(days):
        date = FIRST + dt.timedelta(days=day)
        rest = rest_of(whole, done, day * a_day) if day else whole
        _write_day(folder / str(date), cut_short(rest, HORIZON // 24 * a_day))
        if not day:
            (folder / "linefill.csv").rename(folder / str(date) / "linefill.csv")
        backfill = DateRange(
            folder, [date], store, SolveOptions(seconds), {}, False, store.save, lambda _: None
        )
        (result,) = backfill.run(1, None)
        assert result.outcome == "planned", result.message
        operations = store.latest(whole.name, date).operations
        movements += [movement(earlier, operations, HORIZON - 24)] * bool(day)
        done = joined((*done, *shifted(window(operations, 0, 24), 24 * day)))
        earlier = window(operations, 24, HORIZON)
    moved = sum(m.difference for m in movements) / sum(m.volume for m in movements)
    return cut_short(whole, days * a_day), done, moved
