"""Every released command, argument and option."""

import csv
import io
import shlex

import pytest

TABLE = "--dry-run --yes -y --map a=b --map c= --worksheet W --decimal point"
SCHEDULE = "--cron '0 22 * * *' --timezone Europe/Paris --batches 2 --time 8h"
# `none.yaml` does not exist, which a command can say only after it has taken all of its words.
CALLS = [
    "check none.yaml --run-one",
    "run none.yaml --batches 1 --trials 2",
    "stop none.yaml --wait",
    "status none.yaml --json",
    "best none.yaml --json",
    "trials none.yaml --json --history 1",
    "trials none.yaml --csv",
    "logs none.yaml 1",
    "report none.yaml --out page.html",
    "predict none.yaml table.csv --json --noise",
    "predict none.yaml table.csv --csv",
    "sync none.yaml",
    "suggest none.yaml -n 2 -o a.csv --repeat 3,5 --repeat 8-15 --recipe x=1 --recipe x=2 --more",
    "suggest none.yaml --count 2 --out a.xlsx",
    "suggest none.yaml --pending",
    f"tell none.yaml table.csv {TABLE} --trust",
    f"import none.yaml table.csv {TABLE} --keep a --keep b --again",
    "import none.yaml table.csv --decimal comma",
    "amend none.yaml 3 y=1 z= --reason why --dry-run",
    "exclude none.yaml 3 8-15 --reason why --dry-run",
    "undo none.yaml",
    f"serve none.yaml other.yaml {SCHEDULE}",
    "serve none.yaml --every 30m",
    f"deploy none.yaml other.yaml --pool gpus {SCHEDULE}",
    "deploy none.yaml --every 30m",
    "trigger none.yaml --follow --batches 2 --time 1h",
    "trigger none.yaml -f",
]


@pytest.mark.parametrize("call", CALLS)
def test_the_command_takes_its_words_and_exits_with_2_on_bad_input(cli, tmp_path, call):
    (tmp_path / "table.csv").write_text("trial,y\n0,1\n")
    ended = cli.attempt(*shlex.split(call))
    assert ended.code == 2
    assert "none.yaml" in ended.err and "Usage" not in ended.err


@pytest.mark.parametrize("call", ["status none.yaml --jsn", "status none.yaml extra", "stats"])
def test_a_word_that_is_not_taken_shows_the_usage_instead(cli, call):
    assert "Usage" in cli.attempt(*call.split()).err


def test_ui_takes_its_ports(cli):
    # An unknown option is refused before --help acts, and no server starts.
    assert "Usage" in cli("ui", "--mlflow-port", 5000, "--prefect-port", 4200, "--help")
    assert cli.attempt("ui", "--other-port", 5000, "--help").code == 2


def test_version_and_help(cli):
    assert cli("--version").startswith("boflow ")
    assert "suggest" in cli("-h") and "suggest" in cli("--help")


@pytest.mark.parametrize("template", ["xgboost", "script", "python", "lab", "branin"])
def test_init_writes_each_template(cli, template):
    cli("init", template)
    assert cli.json("status", f"{template}.yaml")["state"] == "new"


def test_init_takes_a_file(cli):
    cli("init", "lab", "mine.yaml")
    assert cli.json("status", "mine.yaml")["state"] == "new"


def test_the_columns_of_trials_as_csv(cli, stored):
    rows = list(csv.DictReader(io.StringIO(cli("trials", "lab.yaml", "--csv").lstrip("\ufeff"))))
    expected = {"id": "2", "batch": "0", "status": "completed", "solvent": "THF", "stirring": ""}
    assert rows[2].items() >= {**expected, "notes": "cloudy, then clear"}.items()
    numbers = [float(rows[2][name]) for name in ("temperature", "time", "yield", "impurity")]
    assert numbers == [60, 4, 66, 3.2]
