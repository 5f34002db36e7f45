import openpyxl
import pytest
from openpyxl.styles import Font

from tests.bo_campaign.lab.support import fill, yields

OLD = """Run,T [°C],conc,Solvent,GC yield,purity
max,25,0.25,none,10,90
b,25,0.25,None,10,91
c,85,0.33,NA,0,92
"""
MAP = ("--map", "T=temperature", "--map", "gc yield=yield")
POINT = {"temperature": 25, "conc": 0.25, "solvent": "None"}


@pytest.fixture
def table(lab):
    def write(text=OLD):
        (lab.folder / "old.csv").write_text(text, encoding="utf-8")
        return lab.folder / "old.csv"

    return write


def test_own_names_extra_columns_and_replicates(lab, table):
    message = lab.refuses("import", table())
    assert "no column for 'temperature', 'yield'" in message and "--map" in message
    preview = lab("import", table(), *MAP, "--dry-run")
    assert "3 results at 2 settings" in preview.out and "not used: Run, purity" in preview.out
    assert "85 is outside the range" in preview.err
    assert lab.trials() == []
    lab("import", table(), *MAP)
    assert lab.record()[:2] == [("completed", POINT, {"yield": 10}, "")] * 2
    assert lab.trials()[2].outcomes == {"yield": 0}


def test_a_further_column_can_be_kept(lab, table):
    lab("import", table(), *MAP, "--keep", "purity")
    assert lab.trials()[0].outcomes == {"yield": 10, "purity": 90}


def test_rows_without_a_result_are_skipped_and_counted(lab, table):
    words = ["", "n/a", "N/A", "not yet", "TBD", "pending", "-", "noch offen", "lost"]
    text = OLD + "".join(f"x,30,?,NA,{word},\n" for word in words) + "y,30,1,NA,failed,\n"
    assert "Skipped 9 rows without a result" in lab("import", table(text), *MAP).out
    assert [trial.status for trial in lab.trials()] == ["completed"] * 3 + ["failed"]


def test_the_same_table_twice_and_a_table_that_grew(lab, table):
    lab("import", table(), *MAP)
    lab("amend", 2, "yield=5")
    assert "No change" in lab("import", table(), *MAP).out
    grown = lab("import", table(OLD + "d,25,0.25,None,10,93\n"), *MAP)
    assert "Skipped 3 rows already recorded" in grown.out and len(lab.trials()) == 4
    assert "boflow amend" in lab.refuses("import", table(OLD.replace("10,91", "11,91")), *MAP)
    lab("import", table(), *MAP, "--again")
    assert len(lab.trials()) == 7


def test_an_import_can_be_undone_and_made_again(lab, table):
    lab("import", table(), *MAP)
    lab("undo")
    assert lab.trials() == []
    lab("import", table(), *MAP)
    assert len(lab.trials()) == 3


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (OLD.replace("85", "850"), MAP, "cell B4"),
        (OLD.replace(",0,", ",trace,"), MAP, "cell E4"),
        (OLD, ("--map", "T=temprature"), "Did you mean 'temperature'"),
        (OLD, ("--map", "GC yeld=yield"), "Did you mean 'GC yield'"),
        (OLD, ("--map", "yield"), "COLUMN=NAME"),
        (OLD, (*MAP, "--map", "purity=yield"), "only once"),
        (OLD.replace("[°C]", "[K]"), MAP, "is in K"),
    ],
)
def test_refusals(lab, table, text, words, message):
    assert message in lab.refuses("import", table(text), *words)


def test_the_campaign_s_own_sheet_belongs_to_tell(lab):
    assert "boflow tell" in lab.refuses("import", fill(lab.suggest(), *yields(1)))


HEADER = ["temperature", "conc", "solvent", "yield"]


def results(lab):
    return [trial.outcomes["yield"] for trial in lab.trials()]


def test_struck_rows_are_skipped_and_hidden_ones_counted(lab):
    book, path = openpyxl.Workbook(), lab.folder / "old.xlsx"
    for row in ([*HEADER, "remark"], *([30, 0.5, "NA", y, "redo"] for y in range(10, 17))):
        book.active.append(row)
    book.active.auto_filter.ref = "A1:E8"
    book.active.row_dimensions[2].hidden = book.active.row_dimensions[3].hidden = True
    for cell in (book.active["D5"], book.active["E6"], *book.active[8]):
        cell.font = Font(strike=True)
    book.save(path)
    counted = "3 hidden, filtered or partly struck rows (row 2, 3, 6)"
    preview = lab("import", path, "--dry-run")
    assert counted in preview.err and "5 trials would change" in preview.out
    assert "Skipped 2 struck-through rows (row 5, 8" in preview.out
    done = lab("import", path, "--skip-hidden")
    assert f"Skipped {counted}" in done.out and not done.err
    assert results(lab) == [12, 15]


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Иванов"), ("shift_jis", "山田")])
def test_another_alphabet_is_shown_in_the_preview_and_read_on_request(lab, encoding, name):
    path = lab.folder / "old.csv"
    path.write_bytes(f"temperature,conc,solvent,yield,notes\n30,0.5,NA,7,{name}".encode(encoding))
    if encoding == "cp1251":
        assert "read as cp1252: 'Èâàíîâ'" in lab("import", path, "--dry-run").out
    else:
        path.write_bytes(path.read_bytes() + "。".encode(encoding))
        assert "--encoding" in lab.refuses("import", path)
        name += "。"
    assert "cp1252" not in lab("import", path, "--encoding", encoding).out
    assert lab.trials()[0].notes == name


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("yield 1", "yield 2", ()),
        ("Yield_rep1 (%)", "Yield_rep2 (%)", ()),
        ("yield", "yield", ()),
        ("GC", "HPLC", ("--map", "GC=yield", "--map", "HPLC=yield")),
    ],
)
def test_replicates_in_columns(lab, table, first, second, words):
    path = table(
        f"temperature,conc,solvent,{first},{second},purity\n25,1,NA,10,11,9\n30,1,NA,,13,8\n"
    )
    lab.refuses("import", path, *words)
    lab("import", path, "--replicates", "--keep", "purity", *words)
    assert [(t.params["temperature"], t.outcomes) for t in lab.trials()] == [
        (25, {"yield": 10, "purity": 9}),
        (25, {"yield": 11}),
        (30, {"yield": 13}),
    ]
    assert "No change" in lab("import", path, "--replicates", *words).out


def test_a_tab_for_each_plate(lab):
    book, path = openpyxl.Workbook(), lab.folder / "old.xlsx"
    book.active.append(["mean", "yield"])
    book.active.append(["all", 11])
    for name, order, y in (("plate 1", 1, 10), ("plate 2", -1, 12)):
        sheet = book.create_sheet(name)
        sheet.append(HEADER[::order])
        sheet.append([30, 0.5, "NA", y][::order])
    book.save(path)
    assert "--all-worksheets" in lab.refuses("import", path)
    done = lab("import", path, "--all-worksheets")
    assert all(f"'plate {number}' is read: 1 row" in done.out for number in (1, 2))
    assert "'Sheet' is not read: it has 1 row, but no column for temperature" in done.err
    assert results(lab) == [10, 12]
    book["plate 2"]["A2"] = "x"
    book.save(path)
    assert "worksheet 'plate 2', cell A2" in lab.refuses("import", path, "--all-worksheets")


def test_a_tab_of_the_user_s_may_be_named_like_one_of_ours(lab):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("amounts")
    sheet.append(HEADER)
    sheet.append([30, 0.5, "NA", 10])
    book.save(lab.folder / "old.xlsx")
    lab("import", lab.folder / "old.xlsx")
    assert results(lab) == [10]


def test_a_setting_that_was_never_written_down(lab, table):
    path = table("temperature,solvent,yield\n25,NA,10\n,NA,11\n")
    assert "--set NAME=VALUE" in lab.refuses("import", path)
    assert "conc= has no value" in lab.refuses("import", path, "--set", "conc=")
    lab("import", path, "--set", "conc=0,5", "--set", "temperature=40")
    assert [(t.params["temperature"], t.params["conc"]) for t in lab.trials()] == [
        (25, 0.5),
        (40, 0.5),
    ]


def test_a_row_with_an_empty_setting(lab, table):
    path = table("temperature,conc,solvent,yield\n25,1,NA,10\n25,,NA,11\n30,?,NA,12\n")
    message = lab.refuses("import", path)
    assert "cell B3" in message and "--skip-incomplete" in message
    done = lab("import", path, "--skip-incomplete")
    assert "Skipped 2 rows with an empty setting (row 3, 4)" in done.out
    assert results(lab) == [10]


def test_ten_thousand_rows_and_the_limit(lab, table):
    def rows(count):
        lines = (f"{20 + i % 60},0.5,NA,{i}\n" for i in range(count))
        return table("temperature,conc,solvent,yield\n" + "".join(lines))

    assert "more than 100,000 rows" in lab.refuses("import", rows(100_001))
    lab("import", rows(10_000))
    assert [trial.outcomes["yield"] for trial in lab.trials()] == list(range(10_000))


def test_every_tab_is_listed_as_read_or_not(lab):
    book, path = openpyxl.Workbook(), lab.folder / "old.xlsx"
    book.active.append(["Thanks to all"])
    for name, result in (("May", "yield"), ("June", "GC"), ("planned", ""), ("old", "yield")):
        sheet = book.create_sheet(name)
        sheet.append([*HEADER[:3], result])
        sheet.append([30, 0.5, "NA", len(name) if result else None])
    book["old"].sheet_state = "hidden"
    book.save(path)
    done = lab("import", path, "--all-worksheets", "--map", "GC=yield")
    assert results(lab) == [3, 4]
    assert "'planned' is not read: it has 1 row, but no column for yield" in done.err
    assert "'old' is not read: it is hidden" in done.out and "'Sheet' is not read" in done.out
