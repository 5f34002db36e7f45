import csv
import gzip
import io
import re
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_campaign.tables import cells, read_rows, read_table
from bo_core.errors import InputError
from bo_core.problem.definitions import parse_parameters
from tests.bo_campaign.tables.samples import CLEAN, GERMAN, PARAMETERS, ROWS, read, workbook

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
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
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
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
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
    code = f"import sys, bo_campaign.tables; print({heavy} & {{*sys.modules}})"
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
