"""Tables from real servers on loopback: PostgreSQL, an S3-compatible one, and the web."""

import os
import shutil
import sqlite3
import ssl
import subprocess
import tempfile
import threading
from contextlib import closing, contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import psycopg
import pytest
import trustme
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer

import batchline
from batchline.data_contracts.examples import FOLDER
from batchline.data_contracts.findings import NotArrivedError
from batchline.data_contracts.reading.remote import attempts, databases
from tests.flows.conftest import free_port
from tests.support import append, cli, cli_json, edit

PASSWORD = "T@nk:Farm/2026x"
FRAGMENTS = ("nk:", "Farm", "2026x")
pytestmark = pytest.mark.xdist_group("remote")


@pytest.fixture
def case(example, monkeypatch):
    monkeypatch.setattr(attempts, "PAUSES", (0.0,))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    folder = example("regional-week")
    (folder / "demand.csv").unlink()
    return folder


@pytest.fixture(scope="module")
def postgresql():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not found:
        assert not os.environ.get("CI"), "CI must install PostgreSQL"
        pytest.skip("PostgreSQL is not installed")
    user, port = "postgres" if os.getuid() == 0 else None, free_port()  # it refuses to run as root
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        (home / "password").write_text(PASSWORD)
        if user:
            shutil.chown(home, user)

        def run(program, *arguments):
            command = [found[-1] / program, "-D", home / "data", *arguments]
            subprocess.run(command, user=user, cwd=home, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "me", "-A", "scram-sha-256", "--pwfile", home / "password", "-N")
        run("pg_ctl", "-w", "-l", home / "log", "-o", f"-h 127.0.0.1 -p {port} -k {home}", "start")
        yield f"postgresql://me:{PASSWORD}@127.0.0.1:{port}/postgres"
        run("pg_ctl", "-m", "immediate", "stop")


def read_by_query(case):
    append(
        case / "pipeline.toml",
        '[tables.demand]\ndatabase = "env:ORDERS"\nquery = """\n'
        "SELECT 'Elm' AS station, 'Jet' AS product, volume, day + 1 AS due FROM (VALUES\n"
        "(DATE '2026-03-02', 50.5), (DATE '2026-03-03', 70)) AS o (day, volume) WHERE day = :date\n"
        '"""',
    )


def volumes(case, date):
    return [(o["volume"], o["due"]) for o in batchline.load_case(case, date).to_dict()["demand"]]


def test_a_query_gets_the_plans_date(case, postgresql, monkeypatch):
    monkeypatch.setenv("ORDERS", postgresql)
    read_by_query(case)
    assert volumes(case, "2026-03-02") == [(50.5, 48)]
    assert volumes(case, "2026-03-03") == [(70, 48)]
    assert "Farm" not in cli("validate", case, "--json", "--date", "2026-03-02").output


def ask(case, monkeypatch, address, query, table="demand", more=""):
    monkeypatch.setenv("ORDERS", address)
    section = f'[tables.{table}]\ndatabase = "env:ORDERS"\nquery = """{query} """\n{more}'
    append(case / "pipeline.toml", section)


def failure(case):
    """Whether a scheduled run would wait, and what it would say."""
    with pytest.raises(batchline.InputError) as raised:
        batchline.load_case(case, "2026-03-02")
    assert not any(fragment in str(raised.value) for fragment in FRAGMENTS)
    return isinstance(raised.value, NotArrivedError), str(raised.value)


ONE_ORDER = "SELECT 'Elm' AS station, 'Jet' AS product, 9 AS volume"


@pytest.mark.parametrize(
    ("old", "new", "waits"),
    [
        ("2026x@", "2026xy@", False),
        ("postgresql:", "postgresqll:", False),
        ("/postgres", "/nothing", False),
        ("@127.0.0.1:", "@127.0.0.1:{closed}/?application_name=", True),
    ],
)
def test_a_source_that_fails_is_named_without_its_secret(
    case, postgresql, monkeypatch, old, new, waits
):
    head, _, tail = postgresql.rpartition(old)
    ask(case, monkeypatch, head + new.format(closed=free_port()) + tail, ONE_ORDER)
    would_wait, message = failure(case)
    assert (would_wait, message.startswith("the query for demand")) == (waits, True)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://me:12/Farm@localhost/db",
        "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3DFarm",
        "postgresql://svc@corp.example:Farm@localhost/db",
        "ftp://svc@corp.example:Farm@localhost/db",
        "https://Farm@localhost/db",
        "https://localhost/db?api_key=Farm",
    ],
)
def test_no_form_of_password_is_accepted_in_the_settings(case, address):
    append(case / "pipeline.toml", f'[tables.demand]\ndatabase = "{address}"\nquery = "SELECT 1"')
    assert "holds a secret" in failure(case)[1]


def test_a_snapshot_without_rows_is_waited_for_unless_it_may_be_empty(
    case, postgresql, monkeypatch
):
    ask(case, monkeypatch, postgresql, f"{ONE_ORDER} WHERE false")
    waits, message = failure(case)
    assert waits
    assert "may_be_empty" in message
    append(case / "pipeline.toml", "may_be_empty = true")
    assert volumes(case, "2026-03-02") == []


def test_casts_zoned_dates_and_unused_columns_of_any_type(case, postgresql, monkeypatch):
    due = ":date::date::timestamp AT TIME ZONE 'UTC' AS due"
    unused = "gen_random_uuid() AS id, '{}'::json AS extra, decode('fffe', 'hex') AS blob"
    ask(case, monkeypatch, postgresql, f"{ONE_ORDER}, {due}, {unused}")
    assert volumes(case, "2026-03-02") == [(9, 24)]


def test_a_misspelt_column_fails_at_once(case, postgresql, monkeypatch):
    ask(case, monkeypatch, postgresql, f"{ONE_ORDER}, dew")
    waits, message = failure(case)
    assert (waits, '"dew" does not exist' in message) == (False, True)


@pytest.fixture
def owner(postgresql):
    address = postgresql.replace(PASSWORD, "x")
    with psycopg.connect(address, password=PASSWORD, autocommit=True) as connection:
        connection.execute(f"CREATE TABLE orders AS {ONE_ORDER}; CREATE SEQUENCE tickets")
        yield connection
        connection.execute("DROP TABLE orders; DROP SEQUENCE tickets")


DRIVERS = pytest.mark.parametrize("driver", ["postgresql", "postgresql+pg8000"])


@DRIVERS
@pytest.mark.parametrize("rights", ["NOLOGIN", "LOGIN"])
def test_a_role_that_may_not_connect_fails_at_once(
    case, postgresql, owner, monkeypatch, driver, rights
):
    owner.execute(f"CREATE ROLE clerk {rights} PASSWORD '{PASSWORD}'")
    owner.execute("REVOKE CONNECT ON DATABASE postgres FROM PUBLIC")
    ask(case, monkeypatch, postgresql.replace("postgresql://me", f"{driver}://clerk"), ONE_ORDER)
    try:
        assert not failure(case)[0]
    finally:
        owner.execute("DROP ROLE clerk")


@DRIVERS
def test_a_database_that_is_down_is_told_from_a_wrong_table(case, monkeypatch, driver):
    ask(case, monkeypatch, f"{driver}://me@127.0.0.1:{free_port()}/erp", ONE_ORDER)
    said = cli_json("validate", case, code=2)
    assert (said["error"], said["may_pass"]) == ("unavailable", True)
    with pytest.raises(batchline.UnavailableError):
        batchline.load_case(case)


def test_a_colon_in_a_text_is_no_parameter(case, postgresql, monkeypatch):
    ask(
        case, monkeypatch, postgresql, f"{ONE_ORDER}, :date || ' ' || 12 || ':00' AS due -- :when\n"
    )
    assert volumes(case, "2026-03-03") == [(9, 12)]


def test_one_database_is_read_in_one_snapshot(case, postgresql, owner, monkeypatch):
    (case / "inventory.csv").unlink()
    source = batchline.load_case(FOLDER / case.name).problem.inventory[0]
    supply = (
        f"SELECT '{source.station}' AS station, '{source.product}' AS product, volume FROM orders"
    )
    ask(case, monkeypatch, postgresql, supply, "inventory")
    ask(case, monkeypatch, postgresql, "SELECT * FROM orders")
    run_query = databases._run_query

    def change_after_each(*arguments):
        grid = run_query(*arguments)
        owner.execute("UPDATE orders SET volume = volume + 1")
        return grid

    monkeypatch.setattr(databases, "_run_query", change_after_each)
    problem = batchline.load_case(case).problem
    assert (problem.inventory[0].volume, problem.demand[0].volume) == (9, 9)


@DRIVERS
def test_a_locked_table_is_given_up_and_waited_for(case, postgresql, owner, monkeypatch, driver):
    monkeypatch.setattr(databases, "LOCK_SECONDS", 0.05)
    ask(case, monkeypatch, postgresql.replace("postgresql", driver, 1), "SELECT * FROM orders")
    with owner.transaction():
        owner.execute("LOCK TABLE orders")
        waits, message = failure(case)
    assert (waits, "lock timeout" in message) == (True, True)
    assert volumes(case, "2026-03-02") == [(9, 168)]


@pytest.mark.parametrize(
    "query",
    [
        "INSERT INTO orders SELECT * FROM orders; COMMIT; SELECT * FROM orders",
        "WITH gone AS (DELETE FROM orders RETURNING *) SELECT * FROM gone",
        "SELECT *, nextval('tickets') FROM orders",
    ],
)
def test_a_query_cannot_write(case, postgresql, owner, monkeypatch, query):
    ask(case, monkeypatch, postgresql, query)
    assert not failure(case)[0]
    sql = "SELECT count(*), (SELECT is_called FROM tickets) FROM orders"
    assert owner.execute(sql).fetchall() == [(1, False)]


@pytest.mark.parametrize("query", ["DROP TABLE orders", "/* tidy */ drop table orders", "ANALYZE"])
def test_nor_can_it_in_sqlite(case, tmp_path, monkeypatch, query):
    with closing(sqlite3.connect(file := tmp_path / "erp.sqlite")) as connection:
        connection.execute(f"CREATE TABLE orders AS {ONE_ORDER}")
    before = file.read_bytes()
    ask(case, monkeypatch, f"sqlite:///{file}", query)
    assert not failure(case)[0]
    assert file.read_bytes() == before


@pytest.mark.parametrize("query", ["SELECT * FROM fill", "SELECT * FROM (FROM fill ORDER BY n) f"])
def test_a_query_for_the_line_fill_needs_an_order(case, monkeypatch, query):
    ask(case, monkeypatch, "sqlite://", query, "linefill")
    assert "ORDER BY" in failure(case)[1]


@contextmanager
def web_server(handler, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_file_on_the_web(case, tmp_path):
    (tmp_path / "2026-03-03.csv").write_text("station,product,volume\nElm,Jet,9")
    with web_server(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as address:
        append(case / "pipeline.toml", f'[tables.demand]\nurl = "{address}/{{date}}.csv?key=Farm"')
        assert volumes(case, "2026-03-03") == [(9, 168)]
        waits, message = failure(case)
    assert (waits, "03-02.csv: There is no such" in message) == (True, True)


@pytest.mark.parametrize(
    ("status", "link", "waits"),
    [(401, "", False), (202, "", True), (503, "", True), (200, '</2>; rel="next"', False)],
)
def test_a_reply_that_is_not_the_whole_table(case, status, link, waits):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status)
            self.send_header("Link", link)
            self.end_headers()
            self.wfile.write(b"station,product,volume\nElm,Jet,9" * (status == 200))

    with web_server(Handler) as address:
        append(case / "pipeline.toml", f'[tables.demand]\nurl = "{address}/?key=Farm"')
        assert failure(case)[0] == waits


def test_an_untrusted_certificate_fails_at_once(case):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)
    with web_server(BaseHTTPRequestHandler, tls) as address:
        append(case / "pipeline.toml", f'[tables.demand]\nurl = "{address}/orders.csv"')
        waits, message = failure(case)
    assert (waits, "CERTIFICATE" in message) == (False, True)


@pytest.fixture
def ftp(tmp_path):
    """The address of a server whose user's name has an @ in it."""

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()
        auth_failed_timeout = 0

    Handler.authorizer.add_user("svc@corp.example", "Farm2026x", str(tmp_path))
    with FTPServer(("127.0.0.1", 0), Handler) as server:
        stop = threading.Event()

        def serve():
            while not stop.is_set():
                server.serve_forever(0.02, blocking=False, handle_exit=False)

        (thread := threading.Thread(target=serve)).start()
        yield f"ftp://svc@corp.example:Farm2026x@127.0.0.1:{server.address[1]}"
        stop.set()
        thread.join()


def test_a_missing_folder_on_an_ftp_server_is_waited_for_and_a_wrong_password_is_not(
    case, ftp, tmp_path, monkeypatch
):
    (tmp_path / "2026-03-03").mkdir()
    (tmp_path / "2026-03-03" / "orders.csv").write_text("station,product,volume\nElm,Jet,9")
    monkeypatch.setenv("ORDERS", f"{ftp}/{{date}}/orders.csv")
    append(case / "pipeline.toml", '[tables.demand]\nurl = "env:ORDERS"')
    assert volumes(case, "2026-03-03") == [(9, 168)]
    assert failure(case)[0]
    monkeypatch.setenv("ORDERS", os.environ["ORDERS"].replace("2026x", "2026xy"))
    assert not failure(case)[0]


@pytest.mark.parametrize(("lists_prefix", "waits"), [(True, True), (False, False)])
def test_a_missing_file_is_waited_for_with_rights_to_one_prefix(
    case, put, monkeypatch, lists_prefix, waits
):
    """Like S3, this server says that all is forbidden but to list the user's own prefix."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            is_allowed = lists_prefix and "prefix=orders" in self.path
            listing = "<ListBucketResult><KeyCount>0</KeyCount></ListBucketResult>"
            body = listing if is_allowed else "<Error><Code>AccessDenied</Code></Error>"
            self.send_response(200 if is_allowed else 403)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body.encode() * (self.command == "GET"))

        do_HEAD = do_GET  # noqa: N815

    with web_server(Handler) as address:
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        append(case / "pipeline.toml", '[tables.demand]\nurl = "s3://erp/orders/{date}.csv"')
        assert failure(case)[0] == waits


@pytest.fixture
def put(bucket):
    return bucket.put


def test_a_file_in_object_storage(case, put):
    put("20260303.csv", "station,product,volume\nElm,Jet,9")
    append(case / "pipeline.toml", '[tables.demand]\nurl = "s3://erp/{date:%Y%m%d}.csv"')
    assert volumes(case, "2026-03-03") == [(9, 168)]
    waits, message = failure(case)
    assert (waits, "s3://erp/20260302.csv: There is no such" in message) == (True, True)


@pytest.mark.parametrize("folder", ["demand", "demand/day=1"])
def test_a_folder_in_object_storage_with_markers_and_then_with_a_log(case, put, folder):
    part = pd.DataFrame({"station": ["Elm"], "product": ["Jet"], "volume": [9]}).to_parquet()
    put("demand/day=1/part-0.parquet", part)
    for marker in ("demand/", "demand/day=1/", "demand/day=1_$folder$", "demand/_SUCCESS"):
        put(marker)
    append(case / "pipeline.toml", f'[tables.demand]\nurl = "s3://erp/{folder}"')
    assert volumes(case, "2026-03-02") == [(9, 168)]
    put("demand/day=1/_temporary/0/part-1.parquet", part)
    assert failure(case)[0]
    put("demand/_delta_log/0.json", "{}")
    waits, message = failure(case)
    assert (waits, "it has _delta_log" in message) == (False, True)


def test_a_misspelt_bucket_of_the_line_fill_is_an_error(example, put):
    case = example("daily")
    append(case / "pipeline.toml", '[tables.linefill]\nurl = "s3://erp/{date}.csv"')
    assert "no line fill is read" in batchline.load_case(case, "2026-03-03").warnings[0]
    edit(case / "pipeline.toml", "s3://erp", "s3://epr")
    with pytest.raises(batchline.InputError, match="no such bucket"):
        batchline.load_case(case, "2026-03-03")
