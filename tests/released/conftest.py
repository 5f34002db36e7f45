import shutil
import sys
from dataclasses import dataclass
from json import loads
from pathlib import Path

import pytest

from boflow.cli import main

STORED = Path(__file__).parent / "stored"


@dataclass
class Exit:
    code: int
    out: str
    err: str


class Command:
    """The `boflow` command, in this process."""

    def __init__(self, monkeypatch, capfd):
        self.monkeypatch, self.capfd = monkeypatch, capfd

    def attempt(self, *words):
        self.monkeypatch.setattr(sys, "argv", ["boflow", *map(str, words)])
        self.capfd.readouterr()
        code = 0
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
        return Exit(code, *self.capfd.readouterr())

    def __call__(self, *words):
        ended = self.attempt(*words)
        assert ended.code == 0, ended.err
        return ended.out

    def json(self, *words):
        return loads(self(*words, "--json"))


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """The command, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Command(monkeypatch, capfd)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The working folder holds the stored campaigns, as 55defe8 left them."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for ledger in list(tmp_path.glob("*.sqlite")):
        state = ledger.with_suffix(".boflow")
        state.mkdir()
        ledger.rename(state / "ledger.sqlite")
    return tmp_path
