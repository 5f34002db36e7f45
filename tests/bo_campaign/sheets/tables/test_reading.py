import csv
import datetime
import gzip
import io
import re
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_campaign.findings import TableError
from bo_campaign.sheets.tables import cells, read_rows, read_table
from bo_core.errors import InputError
from bo_core.problem.definitions import parse_parameters

PARAMETERS = parse_parameters(
    {
        "temp": {"low": 20, "high": 80, "unit": "°C"},
        "conc": {"low": 0, "high": 1},
        "solvent": {"choices": ["Éther", "None", "1,4-dioxane"]},
    }
)
CLEAN = 'temp,conc,solvent,yield\n25,0.25,Éther,73.5\n80,0.5,None,0\n40,1,"1,4-dioxane",\n'
GERMAN = "temp;conc;solvent;yield\n25;0,25;Éther;73,5\n80;0,5;None;0\n40;1;1,4-dioxane;\n"
ROWS = [
    ({"temp": 25, "conc": 0.25, "solvent": "Éther"}, {"yield": 73.5}),
    ({"temp": 80, "conc": 0.5, "solvent": "None"}, {"yield": 0}),
    ({"temp": 40, "conc": 1, "solvent": "1,4-dioxane"}, {}),
]
CELLS = [["temp", "conc", "solvent", "yield"], *([*p.values(), y.get("yield")] for p, y in ROWS)]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, openpyxl.Workbook):
            content.save(path := path.with_suffix(".xlsx"))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path):
    return read_rows(path, PARAMETERS, ["yield"], strict=True)


def workbook(rows=CELLS, **changes):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in changes.items():
        book.active[place] = value
    return book


def rewritten(path, old, new, part="worksheets"):
    """The workbook with the XML of one part edited."""
    with zipfile.ZipFile(path) as source:
        members = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name, data in members.items():
            target.writestr(name, re.sub(old, new, data) if part in name else data)
    return path


SAVED_AS = {
    "clean": CLEAN,
    "semicolons": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "bars": GERMAN.replace(";", "|"),
    "windows-1252": GERMAN.encode("cp1252"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": GERMAN.replace(";", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("É", "E\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Plate 3, May; yield\n\n" + GERMAN,
    "padded title": "yield;;;\n;;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "upper case": CLEAN.upper(),
    "spaces": GERMAN.replace(";", " ;\u00a0"),
    "spaces round quotes": CLEAN.replace(',"', ', "').replace('",', '" ,'),
    "trailing separators": GERMAN.replace("\n", ";;\n"),
    "units in the header": CLEAN.replace("temp", "Temp [degC]").replace("yield", "Yield (%)"),
    "units after a slash": CLEAN.replace("temp", "temp / °C").replace("yield", "yield %"),
    "units below the header": CLEAN.replace("yield\n", "yield\n°C,M,,%\n"),
    "units in and below the header": CLEAN.replace("yield\n", "yield (%)\n°C,M,,%\n"),
    "full-width brackets": CLEAN.replace("temp", "temp （°C）").replace("yield", "yield［%］"),
    "units in cells": CLEAN.replace("25,0", "25 °C,0").replace("73.5", "73.5%"),
    "quoted decimal commas": CLEAN.replace("0.25", '"0,25"').replace("73.5", '"73,5"'),
    "exponents": GERMAN.replace("0,25", "2,5E-01").replace("73,5", "+7.35e1"),
    "remark and total": CLEAN + "Total,,,73.5\nmeasured on Friday\n",
    "repeated header": CLEAN.replace("80,", "temp,conc,solvent,yield\n80,"),
    "padded with NULs": CLEAN.replace("None", "None\0\0"),
    "a row of dashes": CLEAN.replace("yield\n", "yield\n-,-,,---\n"),
    "a row of types": CLEAN.replace("yield\n", "yield\nTYPE,DATA,DATA,METADATA\n"),
    "Excel's carriage return": CLEAN.replace("temp,", '"temp_x000D_\n[°C]",'),
    "another unit beside it": re.sub(r"(?m)^(?=\d)", "300,", CLEAN).replace(
        "temp", "Temp (K),Temp (°C)"
    ),
    "short row": CLEAN.removesuffix(",\n"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_text_table_reads_as_the_clean_one(saved, content):
    assert read(saved(content)) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("25,0", "800,0"), r"cell A2 \(temp\): 800 is far outside.*widen the range"),
        (GERMAN.replace("73,5", "<0,5"), r"cell D2 .*a limit.*Type the number"),
        (GERMAN.replace("73,5", "#NV"), r"cell D2 .*spreadsheet error"),
        (GERMAN.replace("73,5", "01. Mai"), r"cell D2 .*is a date"),
        (GERMAN.replace("73,5", "01.05.2024"), r"cell D2 .*is a date"),
        (GERMAN.replace("73,5", "1.250"), r"cell D2 .*could be 1.25 or 1250"),
        (GERMAN.replace("73,5", "73 mg"), r"cell D2 .*not a number"),
        (GERMAN.replace("73,5", "10²"), r"cell D2 .*not a number"),
        (GERMAN.replace("73,5", "1e999"), r"cell D2 .*not a number"),
        (GERMAN.replace("73,5", "n.d."), r"cell D2 .*not a number"),
        (
            GERMAN.replace("73,5", "73,5%").replace("None;0", "None;0,412"),
            r"cell D3 .*could be 0.412% or 41.2%",
        ),
        (GERMAN.replace("temp", "temp (°F);temp (K)").replace("\n", "\n1;"), "could each be"),
        (GERMAN.replace("25;0", "25 K;0"), r"cell A2 .*not a number"),
        (CLEAN.replace("Éther", "Ethar"), r"cell C2 .*Did you mean 'Éther'"),
        (CLEAN.replace("80,0.5", "80,"), r"cell B3 .*has no value"),
        (CLEAN.replace("73.5", "73,5"), r"row 2: it has 5 cells, but the header has 4"),
        (CLEAN.replace("None", '"None'), r"row 3: a quotation mark"),
        (CLEAN.replace("temp", "temp (K)"), r"is in K, but 'temp' is in °C"),
        (CLEAN.replace("yield", "yield (sd)"), r"no column for 'yield'"),
        (GERMAN.replace("yield", "yield;yield"), r"could each be 'yield'"),
        ("temp,conc,solvent,yield\n", "no rows below the header"),
        ("\n \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
        (CLEAN.encode("utf-16-le"), "not a table.*UTF-8"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
)
def test_what_is_not_sure_is_refused_with_its_place(saved, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(saved(content))


def test_all_faulty_cells_are_named_at_once(saved):
    with pytest.raises(InputError, match=r"(?s)cell D4.*cell A5"):
        read(saved("Title\n\n" + GERMAN.replace("73,5", "x").replace("80;", "y;")))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y\n1,1.250\n", [1.25]),
        ("x;y\n0.5;1.250\n", [1.25]),
        ("x;y\n0,5;1,250\n", [1.25]),
        ("x;y\n1;1.250\n1;2.500,5\n", [1250, 2500.5]),
        ('x,y\n1,"1,250"\n1,"1,000,000"\n', [1250, 1e6]),
        ("x;y\n1;1 250,5\n1;1'250\n1;−3\n", [1250.5, 1250, -3]),
        ("x;y\n1;1.250\n1;0.125\n", [1.25, 0.125]),
        ("x;y\n1;1,250\n", None),
        ('x,y\n1,"1,250"\n', None),
        ("x;y\n1;1.250\n1;0,5\n1;0.5\n", None),
    ],
)
def test_marks_are_decided_by_evidence(saved, content, expected):
    def values():
        parameters = parse_parameters({"x": {"low": 0, "high": 1}})
        return [outcomes["y"] for _, outcomes in read_rows(saved(content), parameters, ["y"])]

    if expected is None:
        with pytest.raises(InputError, match=r"could be 1\.25 or 1250"):
            values()
    else:
        assert values() == expected


def test_a_range_rules_one_reading_out(saved):
    parameters = parse_parameters({"a": {"low": 1000, "high": 5000}, "b": {"low": 0, "high": 2}})
    assert read_rows(saved("a;b\n1.250;1.250\n"), parameters) == [({"a": 1250, "b": 1.25}, {})]


def test_one_column_with_decimal_commas(saved):
    rows = read_rows(saved("x\n0,25\n0,5\n"), parse_parameters({"x": {"low": 0, "high": 1}}))
    assert [point["x"] for point, _ in rows] == [0.25, 0.5]


def test_kinds_conditions_and_other_columns(saved):
    parameters = parse_parameters(
        {
            "n": {"low": 1, "high": 9, "type": "int"},
            "warm": {"choices": [True, False]},
            "pool": {"choices": ["mean", "max", "007"]},
            "rate": {"low": 0, "high": 1, "when": {"warm": True}},
        }
    )
    content = (
        "pool,n,warm,rate,y,who\nmean,3.0,WAHR,0.5,1,al\n7,40,no,-,2,bo\nsum,2,false,0.1,,cy\n"
    )
    rows = read_rows(saved(content), parameters)
    assert rows == [
        ({"n": 3, "warm": True, "pool": "mean", "rate": 0.5}, {"y": 1}),
        ({"n": 40, "warm": False, "pool": "007"}, {"y": 2}),
        ({"n": 2, "warm": False, "pool": "sum"}, {}),
    ]
    assert type(rows[0][0]["n"]) is int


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


def test_the_limit_on_rows_holds_for_both_kinds_of_file(saved):
    for content in (CLEAN, workbook()):
        with pytest.raises(InputError, match="more than 2 rows"):
            read_table(saved(content), max_rows=2)


@pytest.mark.slow
def test_limits(saved, tmp_path):
    with pytest.raises(InputError, match="more than 250,000 rows"):
        read_table(saved("x,y\n" + "1,2\n" * 250_001))
    with pytest.raises(InputError, match="more than 5,000 columns"):
        read_table(saved("x," * 5_001))
    with pytest.raises(InputError, match="more than 20,000,000 cells"):
        read_table(saved("x" + ",y" * 4_000 + "\n1" * 6_000), ["x", "y"])
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(InputError, match="more than 200 MB"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="more than 5,000 columns"):
        read_table(saved(workbook(XFD1048576=1)))


@pytest.mark.slow
def test_files_that_unpack_to_too_much_are_refused(saved):
    megabyte = b"0" * 2**20
    with pytest.raises(InputError, match="200 MB when unpacked"):
        read_table(saved(gzip.compress(megabyte) * 201))
    path = saved(workbook())
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(megabyte)
    with pytest.raises(InputError, match="200 MB when unpacked"):
        read_table(path)


@pytest.mark.slow
def test_a_hundred_thousand_candidates(saved):
    lines = [f"{20 + i % 60};0,{i:05};None" for i in range(100_000)]
    rows = read_rows(saved("\n".join(["temp;conc;solvent", *lines])), PARAMETERS, ())
    assert len(rows) == 100_000
    assert rows[-1] == ({"temp": 59, "conc": 0.99999, "solvent": "None"}, {})


def test_reading_text_imports_nothing_heavy():
    heavy = "{'pandas', 'openpyxl', 'torch'}"
    code = f"import sys, bo_campaign.sheets.tables; print({heavy} & {{*sys.modules}})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@settings(max_examples=150)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    shape=st.sampled_from(["{!r}", "{:.3f}", "{:,.3f}", "{:,.0f}", "{:.2E}"]),
    european=st.booleans(),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_are_read_right_or_refused_as_ambiguous(
    tmp_path_factory, values, shape, european, separator, encoding
):
    texts = [shape.format(value) for value in values if abs(value) < 1e30] or ["0"]
    expected = [float(text.replace(",", "")) for text in texts]
    if european:
        texts = [text.translate(str.maketrans(".,", ",.")) for text in texts]
    buffer = io.StringIO()
    half = "0,5" if european else "0.5"
    csv.writer(buffer, delimiter=separator).writerows([("µ", "y"), *((half, t) for t in texts)])
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_bytes(buffer.getvalue().encode(encoding))
    try:
        rows = read_rows(path, parse_parameters({"µ": {"low": 0, "high": 1}}), ["y"])
    except InputError as error:
        assert "could be" in str(error) and shape == "{:,.0f}"
    else:
        assert [outcomes["y"] for _, outcomes in rows] == expected
