"""Workbooks in the OpenDocument format, written here from its specification."""

from zipfile import ZipFile

import pytest

import batchline

KIND = "application/vnd.oasis.opendocument.spreadsheet"
SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "manifest")
)


def text(value, attributes=""):
    return (
        f'<table:table-cell office:value-type="string" {attributes}>'
        f"<text:p>{value}</text:p></table:table-cell>"
    )


def number(value):
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(cells)}</table:table-row>"


@pytest.fixture
def with_demand(example):
    def load(*rows):
        case = example("regional-week")
        (case / "demand.csv").unlink()
        header = row(*map(text, ("station", "product", "volume", "due")))
        sheet = f'<table:table table:name="demand">{header}{"".join(rows)}</table:table>'
        body = f"<office:body><office:spreadsheet>{sheet}</office:spreadsheet></office:body>"
        with ZipFile(case / "demand.ods", "w") as archive:
            archive.writestr("mimetype", KIND)
            archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {SPACES}/>")
            archive.writestr(
                "content.xml", f"<office:document-content {SPACES}>{body}</office:document-content>"
            )
        return batchline.load_case(case)

    return load


def test_merged_cells_are_filled_and_hidden_rows_are_named(with_demand):
    case = with_demand(
        row(text("Elm", 'table:number-rows-spanned="2"'), text("Jet"), number(9)),
        row(
            "<table:covered-table-cell/>",
            text("Diesel"),
            number(12.5),
            attributes='table:visibility="collapse"',
        ),
    )
    found = {(order.station, order.product, order.volume) for order in case.problem.demand}
    assert found == {("Elm", "Jet", 9), ("Elm", "Diesel", 12.5)}
    assert any("1 hidden or filtered rows, from row 3" in warning for warning in case.warnings)


def test_a_formula_without_a_result_is_refused(with_demand):
    formula = '<table:table-cell table:formula="of:=4+5"/>'
    with pytest.raises(batchline.InputError, match=r"=4\+5"):
        with_demand(row(text("Elm"), text("Jet"), formula))


def shown(kind, value, as_text):
    attributes = f'office:value-type="{kind}" office:{"date-" * (kind == "date")}value="{value}"'
    return f"<table:table-cell {attributes}><text:p>{as_text}</text:p></table:table-cell>"


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ((number(9), shown("date", "2026-03-01", "Mar-26")), "This is a month"),
        ((shown("percentage", 0.37, "37%"),), "not a known unit"),
        ((shown("float", 4_500_000, "4,500"),), "shows another number"),
    ],
)
def test_a_cell_that_shows_something_else_than_its_value_is_refused(with_demand, cells, words):
    with pytest.raises(batchline.InputError, match=words):
        with_demand(row(text("Elm"), text("Jet"), *cells))


def test_a_unit_that_a_cell_shows_is_read(with_demand):
    case = with_demand(row(text("Elm"), text("Jet"), shown("float", 4500, "4,500 l")))
    assert case.problem.demand[0].volume == 4.5
