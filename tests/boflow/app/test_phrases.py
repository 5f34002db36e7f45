import ast
import re
from pathlib import Path

import bo_campaign
import bo_core
from bo_campaign.remedies import Mend
from bo_core.errors import InputError
from bo_core.messages import FileRemedy, Message
from boflow.app import phrases

# The page starts no run, writes no sheet to a path and reads no store, so it never shows these.
NEVER_ON_THE_PAGE = ("remedies.py", "git.py", "running/", "tracking/", "importers/", "access/")
COMMAND = re.compile(r"`boflow [a-z]+|`(?:add|amend|exclude|tell|import)`|(?<![\w-])--[a-z]{2}")


def texts_in(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    constants = (node for node in nodes if isinstance(node, ast.Constant))
    return [n.value for n in constants if id(n) not in docstrings and isinstance(n.value, str)]


def test_the_page_has_its_own_words_for_every_remedy():
    for remedy in (*Mend, *FileRemedy):
        words = phrases.WORDS[remedy]
        assert not COMMAND.search(words) and "`" not in words
        assert set(re.findall(r"{(\w+)}", words)) <= set(re.findall(r"{(\w+)}", remedy.value))


def test_only_remedies_name_commands():
    paths = [
        p for package in (bo_campaign, bo_core) for p in Path(package.__path__[0]).rglob("*.py")
    ]
    named = [
        (path.name, text)
        for path in paths
        if not any(part in path.as_posix() for part in NEVER_ON_THE_PAGE)
        for text in texts_in(path)
        if COMMAND.search(text)
    ]
    assert named == []


def test_a_remedy_survives_the_errors_that_wrap_it(tmp_path):
    inner = InputError(Message("it is far. ", Mend.WIDEN_RANGE), ("x",))
    outer = InputError(Message("r.yaml, line 3: ", inner))
    assert "campaign file" in str(outer)
    assert phrases.plain(outer, tmp_path).endswith("widen the range in the set-up.")


def test_files_go_by_their_bare_names(tmp_path):
    upload = tmp_path / ".boflow-app" / "uploads" / ("a" * 16) / "old.csv"
    message = f"{upload}, cell B2: see {tmp_path / 'r.yaml'}."
    assert phrases.plain(message, tmp_path) == "old.csv, cell B2: see r.yaml."
