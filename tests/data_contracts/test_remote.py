"""Tables from real servers on loopback: PostgreSQL, an S3-compatible one, and the web."""

import os
import shutil
import subprocess
import tempfile
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import batchline
from batchline.data_contracts.reading import remote
from tests.flows.conftest import free_port
from tests.support import append, cli

PASSWORD = "not-for-any-log"
pytestmark = pytest.mark.xdist_group("remote")


@pytest.fixture
def case(example, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0.0,))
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
    assert PASSWORD not in cli("validate", case, "--json", "--date", "2026-03-02").output


@pytest.mark.parametrize("fault", ["password", "port"])
def test_a_source_that_fails_is_named_without_its_secret(case, postgresql, monkeypatch, fault):
    closed = f"postgresql://me:{PASSWORD}@127.0.0.1:{free_port()}/postgres"
    monkeypatch.setenv("ORDERS", closed if fault == "port" else postgresql.replace("@", "x@"))
    read_by_query(case)
    output = cli("validate", case, "--json", code=2).output
    assert "the query for demand" in output
    assert PASSWORD not in output


def test_a_file_on_the_web(case, tmp_path):
    (tmp_path / "2026-03-02.csv").write_text("station,product,volume\nElm,Jet,9")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{{date}}.csv?key={PASSWORD}"
        append(case / "pipeline.toml", f'[tables.demand]\nurl = "{url}"')
        try:
            assert volumes(case, "2026-03-02") == [(9, 168)]
            with pytest.raises(
                batchline.InputError, match=r"03-03\.csv: There is no such"
            ) as error:
                volumes(case, "2026-03-03")
            assert PASSWORD not in str(error.value)
        finally:
            server.shutdown()


def test_a_file_in_object_storage(case, monkeypatch):
    boto3, moto = pytest.importorskip("boto3"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": PASSWORD,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    server.start()
    try:
        client = boto3.client("s3")
        client.create_bucket(Bucket="erp")
        client.put_object(
            Bucket="erp", Key="20260302.csv", Body="station,product,volume\nElm,Jet,9"
        )
        append(case / "pipeline.toml", '[tables.demand]\nurl = "s3://erp/{date:%Y%m%d}.csv"')
        assert volumes(case, "2026-03-02") == [(9, 168)]
        with pytest.raises(batchline.InputError, match=r"s3://erp/20260303\.csv: There is no such"):
            volumes(case, "2026-03-03")
    finally:
        server.stop()
