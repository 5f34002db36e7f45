from boflow.cli.output import print_table


def test_a_table_is_aligned_and_its_values_stay_whole_and_literal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    long = "word " * 60 + "end"
    rows = [("温度", 0.5, long), ("[red]:cat:", None, "a\nb\x1b"), ("", 2, "")]
    print_table(["name", "[b]x", "note"], rows, indent=2)
    assert capsys.readouterr().out.splitlines() == [
        "  name        [b]x  note",
        f"  温度        0.5   {long}",
        "  [red]:cat:        a b�",
        "              2",
    ]


def test_a_table_may_lack_its_header_or_its_rows(capsys):
    print_table((), [("a", 1), ("bcd", 2)])
    print_table(["x", "y"], [])
    print_table((), [])
    assert capsys.readouterr().out == "a    1\nbcd  2\nx  y\n"
