import datetime

import openpyxl
import pytest

from bo_campaign.findings import TableError
from bo_campaign.tables import read_rows, read_table
from bo_core.errors import InputError
from bo_core.problem.definitions import parse_parameters
from tests.bo_campaign.tables.samples import CELLS, ROWS, read, rewritten, workbook


def test_a_workbook_with_a_cover_sheet_a_title_and_text_numbers(saved):
    book = workbook([["Plate 3"], [], *([None, *row] for row in CELLS)], C4="0,25")
    book.create_sheet("Read me", 0).append(["yield", "is in percent"])
    assert read(saved(book)) == ROWS


def test_two_worksheets_that_fit_are_not_guessed_between(saved):
    book = workbook()
    book.copy_worksheet(book.active)["D2"] = 1
    with pytest.raises(InputError, match="'Sheet' and 'Sheet Copy'"):
        read(saved(book))
    assert read_table(saved(book), worksheet="sheet copy").rows[0][3] == 1
    book["Sheet Copy"].sheet_state = "hidden"
    assert read(saved(book)) == ROWS


def test_a_merged_cell_holds_for_all_its_rows(saved):
    book = workbook()
    book.active.merge_cells("A2:A4")
    assert [point["temp"] for point, _ in read(saved(book))] == [25, 25, 25]


@pytest.mark.parametrize(("stored", "shape"), [(0.735, "0.0%"), (73.5, '0.0"%"'), (73.5, r"0\%")])
def test_a_percentage_reads_as_it_is_shown(saved, stored, shape):
    book = workbook(D2=stored)
    book.active["D2"].number_format = shape
    assert read(saved(book)) == ROWS


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (datetime.datetime(2024, 5, 1), "is a date"),
        (datetime.time(1, 5), "is a date or a time"),
        ("#DIV/0!", "spreadsheet error"),
        ("=147/2", "formula =147/2 has no stored value"),
        ("1.250", "could be"),
        (True, "not a number"),
    ],
)
def test_workbook_cells_that_are_no_numbers(saved, value, message):
    with pytest.raises(InputError, match=f"worksheet 'Sheet', cell D2 .*{message}"):
        read(saved(workbook(D2=value)))


def test_a_bare_fraction_among_percentages_is_ambiguous(saved):
    book = workbook(D2=0.735, D4=0.412)
    book.active["D2"].number_format = "0.0%"
    with pytest.raises(TableError, match=r"could be 0\.412% or 41\.2%") as refusal:
        read(saved(book))
    (fault,) = refusal.value.faults
    assert (fault.place.worksheet, fault.place.cell, fault.name) == ("Sheet", "D4", "yield")
    book.active["D4"] = 41.2
    assert [outcomes["yield"] for _, outcomes in read(saved(book))] == [73.5, 0, 41.2]


def test_one_percent_sign_among_plain_numbers_makes_none_ambiguous(saved):
    content = "x,y\n1,12%\n1,40\n1,55\n1,0.4\n"
    rows = read_rows(saved(content), parse_parameters({"x": {"low": 0, "high": 1}}), ["y"])
    assert [outcomes["y"] for _, outcomes in rows] == [12, 40, 55, 0.4]


def test_a_header_with_a_carriage_return(saved):
    assert read(saved(workbook(A1="Temp_x000D_\n[°C]", D1="yield_x000D_"))) == ROWS


def test_strict_open_xml_says_how_to_save_it(saved):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    path = rewritten(saved(workbook()), usual, b"purl.oclc.org/ooxml/spreadsheetml/main", "xl/")
    with pytest.raises(InputError, match=r"Strict Open XML.*Excel Workbook"):
        read(path)


def test_a_formula_gives_its_stored_value_but_not_a_placeholder(saved):
    assert read(rewritten(saved(workbook(D2="=147/2")), rb"<v ?/>|<v></v>", b"<v>73.5</v>")) == ROWS
    with pytest.raises(InputError, match="no stored value"):
        read(rewritten(saved(workbook(D2="=147/2")), rb"<v ?/>|<v></v>", b"<v>0</v>"))


def test_a_calculated_zero_and_a_calculated_empty_text_are_no_placeholders(saved):
    path = saved(workbook(D3="=1-1", D4='=""'))
    rewritten(path, rb"(1-1</f>)<v ?/>|(1-1</f>)<v></v>", rb"\1\2<v>0</v>")
    rewritten(path, b'<c r="D4"', b'<c r="D4" t="str"')
    assert read(rewritten(path, b'fullCalcOnLoad="1"', b"", "workbook.xml")) == ROWS


def test_a_format_in_the_far_corner_costs_nothing(saved):
    book = workbook()
    book.active["XFD100000"].number_format = "0.0"
    assert read(saved(book)) == ROWS


def test_a_huge_merged_range_is_refused_before_it_is_made(saved):
    book = workbook()
    book.active.merge_cells("A6:A7")
    with pytest.raises(InputError, match="more than 3,000,000 cells"):
        read_table(rewritten(saved(book), b"A6:A7", b"A6:XFD1048576"))


def test_a_wrong_declared_size_hides_no_row(saved):
    assert read(rewritten(saved(workbook()), b'ref="A1:D4"', b'ref="A1:A1"')) == ROWS


def test_a_workbook_reads_as_openpyxl_reads_it(data_folder):
    (path,) = data_folder.glob("*.xlsx")
    _, *rows = openpyxl.load_workbook(path).active.values
    assert read_table(path).rows == [list(row) for row in rows]
