"""The bundled carrier's days, written one by one as its scheduler would write them."""

import datetime as dt
import shutil

import pandas as pd

from batchline.data_contracts.examples import FOLDER
from tests.flows.conftest import query

FIRST = dt.date(2026, 3, 2)
EACH_WEEK = (
    ("Acme", "Gasoline", 50_000, "Inland", None),
    ("Acme", "Gasoline", 130_000, "Harbor", None),
    ("Acme", "Diesel", 70_000, "Harbor", None),
    ("Bravo", "Gasoline", 60_000, "Harbor", None),
    ("Bravo", "Diesel", 30_000, "Inland", None),
    ("Bravo", "Diesel", 40_000, "Harbor", None),
    ("Bravo", "Gasoline", 25_000, "Airfield", "BRAVO"),
    ("SkyAir", "Jet", 40_000, "Airfield", None),
    ("SkyAir", "Jet", 40_000, "Harbor", None),
)
# What the line holds on the first day was lifted before, so it is only an order.
IN_THE_LINE = (("Acme", "Diesel", 80_000, "Harbor"), ("SkyAir", "Jet", 40_000, "Harbor"))


def day(number):
    return FIRST + dt.timedelta(days=number)


def _rows(today):
    """All that has been nominated: the weeks so far, and the next two."""
    for shipper, product, volume, depot in IN_THE_LINE:
        yield shipper, product, volume, None, depot, None, f"{day(3)} 00:00", None
    for week in range((today - FIRST).days // 7 + 3):
        times = f"{day(7 * week)} 00:00", f"{day(7 * week + 9)} 00:00"
        for shipper, product, volume, depot, name in EACH_WEEK:
            yield shipper, product, volume, "Bayport", depot, *times, name and f"{name}-{week + 1}"


def _delivered(db, today):
    sql = """SELECT shipper, product, station, if(batch LIKE 'BRAVO%', batch, NULL), sum(volume)
        FROM shipper_tickets WHERE action = 'deliver' AND day < ? GROUP BY ALL"""
    return {row[:-1]: row[-1] for row in (query(db, sql, today) if db.exists() else ())}


def bare_line(folder):
    """The example without its days, but for the first one's line fill."""
    shutil.copytree(FOLDER / "carrier", folder, ignore=shutil.ignore_patterns("20*"))
    (folder / str(FIRST)).mkdir()
    shutil.copy(FOLDER / "carrier" / str(FIRST) / "linefill.csv", folder / str(FIRST))
    return folder


def write_day(case, db, today):
    """List what has yet to be delivered. Deliveries count for the earliest nomination first."""
    delivered, rows = _delivered(db, today), []
    for shipper, product, volume, origin, depot, available, due, name in _rows(today):
        key = shipper, product, depot, name
        left = round(max(volume - delivered.get(key, 0), 0))
        delivered[key] = delivered.get(key, 0) - (volume - left)
        if left > 0.05 * volume or (left and due > str(today)):
            rows.append((shipper, product, left, origin, depot, available, due, name))
    columns = "shipper product volume origin destination available due segregated"
    table = pd.DataFrame(rows, columns=columns.split())
    (folder := case / str(today)).mkdir(exist_ok=True)
    table.dropna(subset="origin").to_csv(folder / "nominations.csv", index=False)
    orders = table[table["origin"].isna()].rename(columns={"destination": "station"})
    if len(orders):
        orders = orders[["station", "product", "volume", "due", "shipper"]]
        orders.to_csv(folder / "demand.csv", index=False)


def write_meters(case, today, operations, error=0.0):
    """Meters of the whole day, which read deliveries too high by a share."""
    start = pd.Timestamp(today)
    rows = [
        (
            *(start + pd.Timedelta(hours=h).round("s") for h in (op.start_hour, op.end_hour)),
            *(op.station, op.action, op.product, op.batch),
            round(op.volume * (1 + error * (op.action == "deliver"))),
        )
        for op in operations
    ]
    columns = ["start", "end", "station", "action", "product", "batch", "volume"]
    pd.DataFrame(rows, columns=columns).to_csv(case / str(today) / "actuals.csv", index=False)
