import shutil
import sys
from dataclasses import dataclass
from json import loads

import pytest

from boflow.cli import main
from tests.released.promise import STORED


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
def stored(request, tmp_path, monkeypatch):
    """The working folder holds the campaigns of one ledger format, by default the first."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED / f"format-{getattr(request, 'param', 1)}", tmp_path, dirs_exist_ok=True)
    for state in list(tmp_path.glob("*.state")):
        state.rename(state.with_suffix(".boflow"))
    return tmp_path
