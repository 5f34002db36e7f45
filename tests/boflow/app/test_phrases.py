import ast
import re
from pathlib import Path

import bo_campaign
import bo_core
from boflow.app import phrases


def messages():
    """Every text in the layers below the page, with X for each value that is put in."""
    for package in (bo_campaign, bo_core):
        for path in Path(package.__file__).parent.rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            skipped = {id(n.value) for n in nodes if isinstance(n, ast.Expr)}
            skipped |= {id(v) for n in nodes if isinstance(n, ast.JoinedStr) for v in n.values}
            for node in (node for node in nodes if id(node) not in skipped):
                if isinstance(node, ast.JoinedStr):
                    parts = node.values
                    yield "".join(p.value if isinstance(p, ast.Constant) else "X" for p in parts)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield node.value


def test_no_message_names_a_command_and_no_rephrasing_is_dead():
    texts = list(messages())
    commands = re.compile(r"`boflow [a-z]+|(?<![\w-])--[a-z]{2}")
    for text in filter(commands.search, texts):
        assert not commands.search(phrases.plain(f"It failed. {text}", Path("lab"))), text
    texts.append("8 settings a batch")  # `counted` puts this one together.
    assert [p for p in phrases.REPHRASED if not any(map(re.compile(p).search, texts))] == []


def test_files_go_by_their_bare_names(tmp_path):
    upload = tmp_path / ".boflow-app" / "uploads" / ("a" * 16) / "old.csv"
    message = f"{upload}, cell B2: see {tmp_path / 'r.yaml'}. Or use `boflow sync`."
    assert phrases.plain(message, tmp_path) == "old.csv, cell B2: see r.yaml."
