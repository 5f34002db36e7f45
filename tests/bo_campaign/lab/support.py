"""A lab campaign driven through the command line, in this process, and a chemist's hands."""

import csv
import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

import openpyxl

from bo_campaign.campaign import Campaign
from boflow.cli import main

REACTION = """
parameters:
  temperature: {low: 20, high: 80, unit: °C}
  conc: {low: 0, high: 1, step: 0.05, unit: M}
  solvent: {choices: [None, NA, Éther, "=1+1"]}
goal: {maximize: yield}
strategy: {name: sobol, batch_size: 4}
"""


@dataclass
class Done:
    out: str
    err: str


class Lab:
    def __init__(self, folder, text=REACTION, name="reaction"):
        self.folder, self.file = folder, folder / f"{name}.yaml"
        if text is not None:
            self.file.write_text(text, encoding="utf-8")

    def __call__(self, command, *words, code=0):
        out, err = io.StringIO(), io.StringIO()
        argv = ["boflow", command, str(self.file), *map(str, words)]
        with mock.patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
            try:
                main()
            except SystemExit as exit:
                assert exit.code == code, out.getvalue() + err.getvalue()
        return Done(out.getvalue(), err.getvalue())

    def suggest(self, name="plate.csv", *words):
        self("suggest", "--out", self.folder / name, *words)
        return self.folder / name

    @property
    def ledger(self):
        return Campaign(self.file).ledger

    def trials(self):
        return self.ledger.trials()

    def record(self):
        return [(t.status, t.params, t.outcomes, t.notes) for t in self.trials()]

    def refuses(self, command, *words):
        """The message of a command that exits with 2 and changes nothing."""
        cursor = self.ledger.cursor()
        message = self(command, *words, code=2).err
        assert self.ledger.cursor() == cursor
        return message


def load(path):
    """The sheet's rows as dicts, read without boflow."""
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))
    header, *rows = openpyxl.load_workbook(path).active.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def save(path, rows, delimiter=",", encoding="utf-8", before=""):
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(before)
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return path


def fill(path, *entries):
    """Type each dict of entries into the next row."""
    if path.suffix == ".csv":
        rows = load(path)
        for row, typed in zip(rows, entries, strict=False):
            row.update(typed)
        return save(path, rows)
    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book.active[1]]
    for row, typed in enumerate(entries, 2):
        for name, value in typed.items():
            book.active.cell(row, header.index(name) + 1).value = value
    book.save(path)
    return path


def yields(*values):
    return [{"yield": value} for value in values]


def with_decimal_commas(rows):
    def german(cell):
        text = "" if cell is None else str(cell)
        return text.replace(".", ",") if text.replace(".", "").isdigit() else text

    return [{name: german(cell) for name, cell in row.items()} for row in rows]
