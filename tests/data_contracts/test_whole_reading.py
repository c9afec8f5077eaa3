"""All that could change a value's meaning is understood, or stated by the user, or refused."""

import datetime as dt
import re
from random import Random

import pandas as pd
import pytest

import batchline
from batchline.data_contracts.findings import BadValueError
from batchline.data_contracts.inputs.liquids import density_of
from batchline.data_contracts.reading.remote.sql import check_query
from tests.support import append, edit

BBL = 0.158987294928
GAL = 0.003785411784
TANKS = "station,product,stock,min_volume,max_volume"
GAUGE_LOG = f"""read_at,tank,{TANKS}
2026-03-01 22:00,T1,Elm,Jet,2300,500,6000
2026-03-01 23:30,T1,Elm,Jet,2200,500,6000
2026-03-02 09:00,T1,Elm,Jet,1000,500,6000
2026-03-02 00:05,T2,Elm,Jet,300,100,900
2026-03-02 09:00,T2,Elm,Jet,100,100,900"""


@pytest.fixture
def case(example):
    return example("regional-week")


def load(case, settings="", **tables):
    source = pd.read_csv(case / "stations.csv")["station"][0]
    for name, text in tables.items():
        (case / f"{name}.csv").write_text(text.replace("SOURCE", source))
    append(case / "pipeline.toml", settings)
    return batchline.load_case(case, "2026-03-02")


def refusal(case, settings="", **tables):
    with pytest.raises(batchline.InputError) as raised:
        load(case, settings, **tables)
    return str(raised.value)


def order(case, settings, text):
    (row,) = load(case, settings, demand=text).to_dict()["demand"]
    return pytest.approx(row["volume"]), row["due"]


# Each has the m3 or the hours that it stands for. None says that it must be refused.
UNITS = {
    **{"": 1, "m3": 1, "m³": 1, "bbl": BBL, "Barrels": BBL, "US gal": GAL, "litres": 1e-3},
    **{"1000 bbl": 1000 * BBL, "thousand litres": 1, "kl": 1, "Galones": GAL, "Litern": 1e-3},
    **{"miles de barriles": 1000 * BBL, "л": 1e-3, "imperial gallons": 0.00454609},
    **dict.fromkeys(["%", "Mbbl", "t", "Toneladas", "m3/d", "bpd", "thousands", "x1000"]),
}
ZONES = {"": 0, "local": 0, "UTC": 8, "GMT": 8, "UTC+3": 5, "GMT-5": 13, "Europe/Berlin": 7}
ZONES |= {"UTC time": 8, "EST": 13, "JST": -1, "Zulu": 8}
STRAY = ["", "", "", "", "Net", "planned", "ERP", "rev2"]


def decorated(rng, name, words):
    layout = rng.choice(["{} ({})", "{} [{}]", "{} {}", "{}_{}", "{}, {}", "{} in {}"])
    header = layout.format(name, words) if words else name
    return f"{rng.choice(STRAY)} {header}".strip()


def test_a_decorated_table_gives_the_right_value_or_a_refusal(case):
    rng = Random(0)
    edit(case / "pipeline.toml", "slot_hours = 6", 'slot_hours = 1\ntimezone = "Asia/Singapore"')
    settings = (case / "pipeline.toml").read_text()
    read = 0
    for _ in range(120):
        unit, zone = rng.choice(list(UNITS)), rng.choice(list(ZONES))
        place = rng.choice(["header", "header", "before", "after", "title", "column", "row"])
        if place == "title" and unit in ("л", "x1000"):
            place = "header"
        volume = decorated(rng, rng.choice(["volume", "Qty"]), unit * (place == "header"))
        due = decorated(rng, rng.choice(["due", "ETA"]), zone)
        cell = {"before": f"{unit} 1200", "after": f"1200 {unit}"}.get(place, "1200")
        column = f",{rng.choice(['unit', 'UoM'])}" * (place == "column")
        rows = [f"Figures in {unit}"] * (place == "title")
        rows += [f'station,product,"{volume}","{due}"{column}']
        rows += [f",,{unit},"] * (place == "row")
        rows += [f"Elm,Jet,{cell},2026-03-03 12:00" + f",{unit}" * bool(column)]
        mapping = f'[columns]\n"{volume}" = "volume"\n"{due}" = "due"'
        (case / "pipeline.toml").write_text(settings)
        try:
            found = order(case, mapping, "\n".join(rows))
        except batchline.InputError:
            continue
        assert UNITS[unit], rows
        assert found == (1200 * UNITS[unit], 36 + ZONES[zone]), rows
        read += 1
    assert read >= 10


@pytest.mark.parametrize(
    ("flow", "factor", "power", "kilowatts"),
    [
        ("Flow_m3s", 3600, "Power_kW", 1),
        ("flow_m3_s", 3600, "Power MW", 1000),
        ("Q_l/s", 3.6, "P_W", 1e-3),
        ("flow_lps", 3.6, "BHP", 0.745699872),
        ("MaxRate_m3d", 1 / 24, "Power HP", 0.745699872),
        ("flow_gal_min", 60 * GAL, "Power", 1),
    ],
)
def test_the_units_of_mapped_headers_are_read(case, flow, factor, power, kilowatts):
    settings = f'power_price = 0.1\n[columns]\n"{flow}" = "flow"\n"{power}" = "kilowatts"'
    (point,) = load(case, settings, power=f"station,{flow},{power}\nSOURCE,2,3").problem.power
    assert (point.flow, point.kilowatts) == pytest.approx((2 * factor, 3 * kilowatts))


@pytest.mark.parametrize(
    ("text", "stated", "expected"),
    [
        ("station,product,Galones\nElm,Jet,1000", "US gal", (1000 * GAL, 168)),
        ("station,product,NETGALS\nElm,Jet,1000", "US gal", (1000 * GAL, 168)),
        ("station,product,volume_mb\nElm,Jet,1", "1000 bbl", (1000 * BBL, 168)),
        ("En miles de m3\nstation,product,volume\nElm,Jet,2", "1000 m3", (2000, 168)),
        ("Angaben in Litern\nstation,product,volume\nElm,Jet,2000", "l", (2, 168)),
        ("Figures in thousands\nstation,product,volume (m3)\nElm,Jet,2", "1000 m3", (2000, 168)),
        ("station,product,volume,due (EST)\nElm,Jet,2,2026-03-03 07:00", "UTC-5", (2, 36)),
        ("Times are CET\nstation,product,volume,due\nElm,Jet,2,2026-03-03 13:00", "UTC+1", (2, 36)),
    ],
)
def test_what_is_not_understood_is_read_with_the_mapping_that_the_message_gives(
    case, text, stated, expected
):
    mapping = ""
    if header := re.search("Galones|NETGALS", text):
        mapping = f'[columns]\n{header[0]} = "volume"'
    found = re.search(
        r'(\[columns.demand\]).*? write (".*?" = ".*?")', refusal(case, mapping, demand=text)
    )
    assert "…" in found[2]
    assert order(case, f"{found[1]}\n{found[2].replace('…', stated)}", text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("volume,due (weeks)\nElm,Jet,5,0.5", (5, 84)),
        ("volume,due (mins)\nElm,Jet,5,720", (5, 12)),
        ("volume,due_utc\nElm,Jet,5,2026-03-03 12:00", (5, 36)),
        ("volume,due (MM/DD/YYYY)\nElm,Jet,5,03/04/2026", (5, 72)),
        ("volume,due\nElm,Jet,5,2026-03-03 15:00:07.123456789 +0300 MSK", (5, 36)),
        ("volume (bbl @ 60°F)\nElm,Jet,1200", (1200 * BBL, 168)),
        ("volume\nElm,Jet,BBL 1200", (1200 * BBL, 168)),
        ("volume\n-,-,-\nElm,Jet,5", (5, 168)),
        ("volume,ordered\nElm,Jet,5,2026-02-20", (5, 168)),
        ("volume,order_no\nElm,Jet,5,A1\nElm,Jet,5,A2", (10, 168)),
        ("volume,order,line\nElm,Jet,5,A1,1\nElm,Jet,5,A1,2", (10, 168)),
    ],
)
def test_what_is_understood(case, text, expected):
    assert order(case, "", f"station,product,{text}") == expected


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("demand", "station,product,volume,due\nElm,Jet,5,1772535600000", "beyond any horizon"),
        ("demand", "station,product,volume,due\nElm,Jet,5,202603030800", "beyond any horizon"),
        ("demand", "station,product,volume,due (fortnights)\nElm,Jet,5,1", "no known time zone"),
        ("demand", "station,product,volume (%)\nElm,Jet,5", "not a known unit"),
        ("demand", "station,product,volume (m3)\nElm,Jet,5 bbl", "in m3 and in bbl"),
        ("demand", "station,product,volume,Maß\nElm,Jet,5,bbl", "holds units"),
        ("demand", "station,product,volume,\nElm,Jet,5,litros", "holds units"),
        ("demand", "station,product,volume,unit\nElm,Jet,5,bbl\nElm,Jet,6,", "has no unit"),
        ("demand", "station,product,volume (m3) x 1000\nElm,Jet,5", "header is not known"),
        ("demand", "station,product,volume,due,at\nElm,Jet,5,2026-03-03,06:00", "times of day"),
        ("demand", "station,product,volume,state\nElm,Jet,5,open\nElm,Jet,6,Cancelled", "keep"),
        ("demand", "station,product,volume,due\nElm,Jet,5,03-05 Mar 2026", "window of days"),
        ("demand", "station,product,volume,due\nElm,Jet,5,Mar 3-5 2026", "window of days"),
        ("demand", "station,product,volume,due\nElm,Jet,5,04.03", "or a calendar"),
        ("demand", "station,product,volume,is_deleted\nElm,Jet,5,no\nElm,Jet,5,X", "keep"),
        ("demand", "Average daily liftings\nstation,product,volume\nElm,Jet,5", "not understood"),
        ("tanks", TANKS.replace("stock", "stock (mm)") + "\nElm,Jet,5,0,9", "is a length"),
        ("tariffs", "station,start,end,factor\nSOURCE,8,14,+20%", "a surcharge"),
        ("demand", "station,product,volume,Termin\nElm,Jet,5,2026-03-04", "holds dates"),
        ("demand", "station,product,volume,due,tz\nElm,Jet,5,2026-03-04 6:00,UTC+3", "time zones"),
        ("demand", "station,product,volume,order_no\nElm,Jet,5,A1\nElm,Jet,5,A1", "added up"),
        ("demand", "station,product,volume,version\nElm,Jet,5,1\nElm,Jet,6,2", "added up"),
        ("demand", "station,product,volume,buyer\nElm,Jet,5,A\nElm,Jet,5,Total", "a total"),
        ("tanks", f"{TANKS},tank\nElm,Jet,5,0,9,T1\nElm,Jet,5,0,9,Total", "a total"),
        ("tanks", f"{TANKS},tank\nElm,Jet,5,0,9,T1\nElm,Jet,5,0,9,t1", "same station and tank"),
        ("tanks", GAUGE_LOG.replace(",tank,", ",vessel,"), "added up"),
        ("outages", "station,stops,start,end\nElm,deliver,0600,1800", "from a clock"),
        ("outages", "station,stops,date,start,end\nElm,deliver,2026-03-02,8,14", "holds dates"),
        ("tariffs", "station,start,end,factor,days\nSOURCE,8,14,2,Mon-Fri", "days of the week"),
        ("tariffs", "station,start,end,factor (EUR/MWh)\nSOURCE,8,14,120", "price is not a factor"),
        ("tariffs", "station,start (UTC+2),end,factor\nSOURCE,8,14,2", "time of day is local"),
        ("interfaces", "leading,trailing,cost\nJet,Diesel,€2500", "currency is USD"),
        ("interfaces", "leading,trailing,cost,ccy\nJet,Diesel,2500,EUR", "another currency"),
        ("pumping_costs", "station,product,cost (cts/bbl)\nSOURCE,Jet,5", "not a currency"),
    ],
)
def test_what_could_change_a_meaning_is_refused(case, table, text, words):
    assert words in refusal(case, **{table: text})


def test_costs_in_two_currencies_are_refused_though_the_case_names_none(case):
    edit(case / "pipeline.toml", 'currency = "USD"', "")
    edit(case / "interfaces.csv", "cost", "cost (EUR)")
    edit(case / "pumping_costs.csv", "cost", "cost ($/m3)")
    assert "currency is EUR" in refusal(case)


def test_a_cost_whose_unit_is_given_twice_is_converted_once(case):
    text = "station,product,volume,backorder_cost (USD/bbl)\nElm,Jet,5,$10/bbl"
    assert load(case, demand=text).problem.demand[0].backorder_cost == pytest.approx(10 / BBL)


def test_a_gauge_log_gives_each_tanks_latest_reading(case):
    assert 'latest_by = "read_at"' in refusal(case, tanks=GAUGE_LOG)
    loaded = load(case, '[tables.tanks]\nlatest_by = "read_at"')
    assert [(t.stock, t.min_volume, t.max_volume) for t in loaded.problem.tanks] == [
        (2500, 600, 6900)
    ]
    assert "3 of 5 rows are left out" in loaded.warnings[0]
    assert "last read 39 hours before" in batchline.load_case(case, "2026-03-04").warnings[0]
    with pytest.raises(batchline.InputError, match="a day or more after"):
        batchline.load_case(case, dt.date(2026, 2, 20))
    assert "tells the tanks apart" in refusal(case, tanks=GAUGE_LOG.replace(",tank,", ",vessel,"))


def test_a_last_row_that_is_named_after_a_company_called_total_is_kept(case):
    for path in case.glob("*.csv"):
        path.write_text(path.read_text().replace("Elm", "Total Feyzin").replace("Jet", "Total Jet"))
    products = pd.read_csv(case / "products.csv").sort_values("product")
    products.to_csv(case / "products.csv", index=False)
    edit(case / "stations.csv", ",no,", ",,")
    loaded = load(case, demand="product,Cedar,Total Feyzin,Total\nTotal Jet,500,700,1200")
    assert {(o.station, o.product, o.volume) for o in loaded.problem.demand} == {
        ("Cedar", "Total Jet", 500),
        ("Total Feyzin", "Total Jet", 700),
    }


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("demand", "station,product,volume,note\nElm,Jet,900,\n,,,more to come", "from row 3"),
        ("demand", "Elm,Jet,700\nstation,product,volume\nElm,Jet,900", "from row 1"),
        ("outages", "station,stops,start,end\nElm,deliver,600,900", "from row 2"),
        ("inventory", "station,product,volume,available\nSOURCE,Jet,9,900", "from row 2"),
        ("demand", "station,product,volume\nElm,Jet,4200000", "column volume: The orders"),
        ("inventory", "station,product,volume,available\nSOURCE,Jet,9,26/03/04", "over a year"),
        ("power", "station,flow,kilowatts\nSOURCE,0.17,900", "column flow"),
        ("power", "station,flow,kilowatts\nSOURCE,900,0.9", "column kilowatts"),
        ("tariffs", "station,start,end,factor\nSOURCE,8,14,120", "column factor"),
    ],
)
def test_rows_that_are_passed_over_and_numbers_out_of_proportion_are_named(
    case, table, text, words
):
    assert not load(case, "power_price = 0.1").warnings
    warnings = load(case, **{table: text}).warnings
    assert any(line.startswith(f"{table}.csv") and words in line for line in warnings)


def test_a_case_in_kilolitres_keeps_that_label(case):
    edit(case / "pipeline.toml", '"m3"', '"kl"')
    loaded = load(case, demand="station,product,volume (l)\nElm,Jet,9000")
    assert (loaded.settings.volume_unit, loaded.problem.demand[0].volume) == ("kl", 9)


def test_a_density_may_have_an_exponent():
    assert density_of("8.4E2") == 840


@pytest.mark.parametrize(
    ("dialect", "query", "words"),
    [
        ("mssql", "SELECT TOP 9 [a b] FROM t WHERE day = :date ORDER BY 1; -- done", None),
        ("postgresql", "SELECT a FROM t UNION SELECT 'delete from t' ORDER BY 1", None),
        ("unheard_of", "WITH u AS (SELECT a FROM t) SELECT * FROM u ORDER BY a", None),
        ("mssql", "SELECT * INTO copy FROM t ORDER BY 1", "more than read"),
        ("oracle", "CALL purge()", "more than read"),
        ("mysql", "SELECT rank() OVER (ORDER BY a) FROM t", "order of this table"),
        ("sqlite", "SELECT FROM WHERE (", "cannot be checked"),
    ],
)
def test_a_query_is_checked_in_its_databases_dialect(dialect, query, words):
    try:
        problem = check_query(query, dialect, must_be_ordered=True)
    except BadValueError as error:
        problem = error.args[0]
    assert words in problem if words else problem is None
