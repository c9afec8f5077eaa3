"""The docs' examples run, and their reference tables match the definitions in the code."""

import gzip
import re

import pytest

from batchline.data_contracts.definitions.tables import TABLES
from batchline.flows.store.connection import writing
from batchline.pipeline_model.explain.shortfalls import REASONS
from tests import reference
from tests.flows.conftest import query
from tests.support import DATA, ROOT, append, cli, cli_json

PAGES = {
    path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}


def examples(language):
    return [
        code
        for text in PAGES.values()
        for code in re.findall(rf"```{language}\n(.*?)```", text, re.S)
    ]


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


@pytest.mark.parametrize("sql", examples("sql"))
def test_sql_examples_return_rows(sql, tmp_path):
    db = tmp_path / "plans.duckdb"
    db.write_bytes(gzip.decompress((DATA / "store-version-1.duckdb.gz").read_bytes()))
    with writing(db, 0):
        pass  # the first write migrates the store
    assert query(db, sql)


@pytest.mark.slow
def test_the_python_example(example, tmp_path, monkeypatch):
    example("paper-2")
    monkeypatch.chdir(tmp_path)
    code, _ = examples("python")
    exec(code, {})
    assert (tmp_path / "out" / "report.html").exists()


def test_the_settings_example(example):
    case = example("dual-purpose")
    append(case / "pipeline.toml", *examples("toml"))
    (case / "demand.csv").write_text("Terminal,product,Qty,Due in\nHub,P2,9,3\n")
    assert cli_json("validate", case)["demand"][0]["volume"] == 9


def test_the_commands_shown_have_the_options_shown():
    lines = [
        line
        for code in examples("sh")
        for line in code.splitlines()
        if line.startswith("batchline ")
    ]
    assert len(lines) > 10
    for line in lines:
        words = cli(line.split()[1], "--help").stdout
        assert all(option in words for option in re.findall(r"--[a-z-]+", line)), line


def test_every_column_and_reason_is_described():
    for table in TABLES.values():
        assert all(
            re.search(rf"`{c.name}`\*? \| {re.escape(c.meaning)}", page("tables"))
            for c in table.columns
        )
    assert all(f"`{reason}`" in page("rules") for reason in REASONS)


def test_the_generated_tables_are_up_to_date():
    assert [path.name for path, text in PAGES.items() if reference.up_to_date(text) != text] == []
    assert all(f"generated: {name} " in "".join(PAGES.values()) for name in reference.TABLES)


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (path.parent / target).exists(), (path.name, target)


@pytest.mark.parametrize(
    ("package", "layers"),
    [
        ("batchline", ["pipeline_model", "data_contracts", "flows"]),
        ("batchline.data_contracts", ["definitions", "reading", "checks", "inputs"]),
    ],
)
def test_imports_run_one_way(package, layers):
    for level, layer in enumerate(layers):
        for path in ROOT.joinpath(*package.split("."), layer).rglob("*.py"):
            imported = re.findall(rf"(?:from|import) {package}\.(\w+)", path.read_text())
            assert not set(imported) & set(layers[level + 1 :]), path


def test_the_files_that_the_docs_name_exist():
    files = [
        path.as_posix()
        for folder in ("batchline", "tests")
        for path in (ROOT / folder).rglob("*.py")
    ]
    for path, text in PAGES.items():
        for name in re.findall(r"`([\w/]+\.py)`", text):
            assert any(file.endswith(f"/{name}") for file in files), (path.name, name)
