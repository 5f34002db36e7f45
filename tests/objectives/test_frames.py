import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bo_core.errors import InputError
from objectives.builtin import frames
from objectives.builtin.frames import read_frame

CLEAN = "a,Label,c\n0.5,None,NA\n1.25,é,3\n"
EXPECTED = {"a": [0.5, 1.25], "label": ["None", "é"], "c": [np.nan, 3]}


def read(tmp_path, content):
    (tmp_path / "d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_frame(tmp_path / "d.csv", ["label"])


@pytest.mark.parametrize("name", ["abalone.csv", "perovskite.csv", "direct_arylation.csv"])
def test_a_frame_equals_what_pandas_reads(data_folder, name):
    frame, expected = read_frame(data_folder / name), pd.read_csv(data_folder / name)
    pd.testing.assert_frame_equal(frame.astype(object), expected.astype(object))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("NA", "?").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("0.5", '"0,5"'),
        CLEAN.replace(",", " , ") + ",,\n",
        CLEAN + "Total,,3\n",
        "Shells, 1994\n\n;a;Label;c\n0;0,5;None;NA\n1;1,250;é;3\n",
    ],
    ids=range(8),
)
def test_a_data_set_as_people_save_it(tmp_path, content):
    np.testing.assert_equal(read(tmp_path, content).to_dict("list"), EXPECTED)


def test_a_workbook_with_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Shells"], [], ["a", "Label", "c"], [0.5, "None"], [1.25, "é", 3]]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    np.testing.assert_equal(read_frame(tmp_path / "d.xlsx", ["label"]).to_dict("list"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1..5,b,3\n", "'1..5' in column 'a', row 3"),
        (CLEAN + '"1,250",b,3\n', "'1,250' in column 'a', row 3"),
        ("a;label\n0,5;x\n1.250;y\n", "'1.250' in column 'a', row 2"),
        (CLEAN.replace("0.5", "0,5"), "quote the cells"),
        (CLEAN.replace("1.25", "1,25"), "line 3"),
        (CLEAN.replace("c", "a"), "two columns are named 'a'"),
        (CLEAN + "1,b,3\n" * 3, "more than 4 rows"),
        ("x," * 5_001, "more than 5,000 columns"),
        (CLEAN.replace("0.5", "inf"), "column 'a' holds an infinity"),
        ("", "Give it a header"),
    ],
    ids=range(10),
)
def test_what_is_not_sure_is_refused(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(frames, "MAX_ROWS", 4)
    with pytest.raises(InputError, match=rf"d\.csv.*{message}"):
        read(tmp_path, content)
