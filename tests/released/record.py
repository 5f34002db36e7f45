"""Stores campaigns as a release leaves them. Run it with that release's Python: see README.md."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST = Path(__file__).resolve().parent / "stored" / "format-1"
STORED = FIRST.with_name(f"format-{sys.argv[1]}")
BOFLOW = str(Path(sys.executable).with_name("boflow"))
EARLIER = """\
temperature,time,solvent,stirring,yield,impurity,status,notes
20,0.5,THF,,12.5,0.4,,
40,2,THF,,48,1.1,,
60,4,THF,,66,3.2,,"cloudy, then clear"
80,8,DMF,,81,9.5,,
30,1,DMF,,27,0.9,,
50,3,water,400,55,1.8,,
70,1.5,water,800,59,4.1,,
25,6,water,150,31,0.7,,
80,0.5,THF,,,,failed,boiled over
"""
SETTINGS = "temperature,time,solvent,stirring\n45,2,THF,\n55,3,water,500\n"
SCREEN = """\
parameters:
  ligand: {choices: [PPh3, XPhos, dppf]}
  temperature: {low: 20, high: 80, step: 5}
goal: {maximize: yield}
outcomes:
  yield: {low: 0, high: 100, words: {trace: 1}}
records: [lot]
plate: {rows: 2, columns: 3}
strategy: {name: sobol}
"""


def boflow(*arguments):
    return subprocess.run([BOFLOW, *arguments], check=True, stdout=subprocess.PIPE).stdout


def keep(name, **printed):
    """Store the campaign's file, its ledger and backups, and the JSON of each command."""
    file = f"{name}.yaml"
    commands = {command: [command, file] for command in ("status", "best", "trials")} | printed
    answers = {key: json.loads(boflow(*words, "--json")) for key, words in commands.items()}
    answers["best"].pop("folder", None)  # The trials' folders are not kept.
    (STORED / f"{name}.json").write_text(json.dumps(answers, indent=1, ensure_ascii=False) + "\n")
    shutil.copy(file, STORED)
    scratch = shutil.ignore_patterns("*lock", "*-shm", "*.json", "*.log", "trials", "mirror*", ".*")
    shutil.copytree(f"{name}.boflow", STORED / f"{name}.state", ignore=scratch)


def lab():
    Path("earlier.csv").write_text(EARLIER)
    boflow("import", "lab.yaml", "earlier.csv")
    boflow("suggest", "lab.yaml", "--out", "bench.xlsx")
    Path("own.csv").write_text("trial,yield,yield_sem,impurity,status\n9,71,1.5,2.5,\n10,,,,lost\n")
    boflow("tell", "lab.yaml", "own.csv", "--trust")
    boflow("amend", "lab.yaml", "1", "yield=49.5", "temperature=45", "--reason", "misread")
    boflow("exclude", "lab.yaml", "4", "--reason", "old reagent")
    boflow("amend", "lab.yaml", "2", "yield=6.6")
    boflow("undo", "lab.yaml")
    with open("lab.yaml", "a") as file:
        file.write("budget: {batches: 6}\n")
    boflow("suggest", "lab.yaml", "-n", "3", "--out", "bench.csv")
    with open("bench.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    with open("filled.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerow(rows[0] | {"yield": 63, "impurity": 2, "notes": "done early"})
    boflow("tell", "lab.yaml", "filled.csv")
    Path("settings.csv").write_text(SETTINGS)
    histories = {f"history {n}": ["trials", "lab.yaml", "--history", str(n)] for n in (1, 2, 4, 9)}
    keep("lab", predict=["predict", "lab.yaml", "settings.csv"], **histories)
    for name in ("bench.xlsx", "bench.csv", "settings.csv"):
        shutil.copy(name, STORED)


def tuning():
    Path("hang").touch()
    run = subprocess.Popen([BOFLOW, "run", "tuning.yaml"])
    while not Path("hanging").exists():
        assert run.poll() is None
        time.sleep(0.2)
    run.kill()
    run.wait()
    Path("hang").unlink()
    time.sleep(5)  # The mirror and the workers notice that the run is gone.
    keep("tuning", **{"history 5": ["trials", "tuning.yaml", "--history", "5"]})


def finished():
    """Only a run that comes to its end stores the model's answer."""
    text = Path("tuning.yaml").read_text().replace("trials: 10", "trials: 7")
    Path("finished.yaml").write_text(text)
    boflow("run", "finished.yaml")
    keep("finished")


def screen():
    """A plate, words, limits, records, a late parameter, and trials that are queued."""
    Path("screen.yaml").write_text(SCREEN)
    boflow("suggest", "screen.yaml", "--out", "plate.csv")
    for trial, result in enumerate(["trace", "<5", "41", "62.5"]):
        boflow("tell", "screen.yaml", "--trial", str(trial), f"yield={result}", "lot=A7")
    boflow("tell", "screen.yaml", "--trial", "4", "--status", "lost")
    late = "  time: {low: 1, high: 9, default: 4}\ngoal:"
    Path("screen.yaml").write_text(SCREEN.replace("goal:", late))
    boflow("retry", "screen.yaml", "4")
    boflow("add", "screen.yaml", "--repeat", "3")
    keep("screen", **{"history 4": ["trials", "screen.yaml", "--history", "4"]})
    shutil.copy("plate.csv", STORED)


def strategies():
    """Each option's default, then its choices."""
    from bo_core.catalogue import STRATEGIES

    lines = []
    for name, entry in STRATEGIES.items():
        values = {k: list(dict.fromkeys([o.default, *o.choices])) for k, o in entry.options.items()}
        offer = {"asynchronous": entry.asynchronous, "options": values}
        lines.append(f" {json.dumps(name)}: {json.dumps(offer)}")
    (STORED.parent / "strategies.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BOFLOW_HOME"] = str(Path(folder, "home"))
        os.chdir(folder)
        STORED.mkdir(exist_ok=True)
        shutil.copy(FIRST / "tuning.yaml", ".")
        shutil.copy(FIRST / "train.sh", ".")
        shutil.copy("train.sh", STORED)
        # The budget is added mid-campaign, so that the ledger holds two revisions.
        Path("lab.yaml").write_text((FIRST / "lab.yaml").read_text().partition("budget:")[0])
        for write in (lab, tuning, finished, screen, strategies):
            if write.__name__ in sys.argv[2:]:
                write()
