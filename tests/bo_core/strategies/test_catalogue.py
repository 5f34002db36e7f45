"""The catalogue, its page in the docs, and strategies from outside the package."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bo_core import Optimizer
from bo_core.catalogue import STRATEGIES, parse_strategy
from bo_core.errors import InputError
from tests.bo_core.strategies.cases import campaign
from tests.bo_core.strategies.support import batch_of
from tests.bo_core.strategies.test_definitions import follows, model, picks, sampled

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "extending"
BOX = {"x": {"low": 0.0, "high": 1.0}}


@pytest.fixture
def importable(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)


@pytest.fixture
def installed(importable, tmp_path, monkeypatch):
    """The metadata that installing the example leaves."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    folder = tmp_path / "my_strategies-0.1.0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text(f"Name: {project['name']}\nVersion: 0.1.0\n")
    ((group, points),) = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (folder / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)


def test_the_catalogue_loads_without_torch():
    code = (
        "import sys; from bo_core.catalogue import STRATEGIES, parse_strategy\n"
        "for name in STRATEGIES: parse_strategy(name, set())\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_default_may_be_written_out(name):
    defaults = parse_strategy(name, set()).options
    assert parse_strategy({"name": name, **defaults}, set()).options == defaults


@pytest.mark.parametrize(
    ("definition", "key", "words"),
    [
        ({"name": "qnie"}, "name", "qnei"),
        ({"name": ["ats"]}, "name", "not known"),
        ({"name": "ats", "aquisition": "ei"}, "aquisition", "acquisition"),
        ({"name": "ats", "acquisition": ["ei"]}, "acquisition", "not known"),
        ({"name": "ats", "s": 0}, "s", "1 or more"),
        ({"name": "ats", "j": "wide"}, "j", "number"),
        ({"name": "ats-p-ts", "p": 50}, "p", "1 or less"),
        ({"name": "qei", "joint": "yes"}, "joint", "true or false"),
        ({"name": "qei", "joint": True, "incremental": True}, "joint", "one point at a time"),
        ({"name": "absent_package:propose"}, "name", "PYTHONPATH"),
        ({"name": "math:absent"}, "name", "cannot be imported"),
        ({"name": "math:pi"}, "name", "is no strategy"),
    ],
)
def test_a_mistake_is_named_with_its_mend(definition, key, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_strategy(definition, set())
    assert caught.value.path == ("strategy", key)


def test_what_a_strategy_cannot_do_is_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "picky.py").write_text(
        "from bo_core.catalogue import Entry\n"
        "ENTRY = Entry('picky', 'picky:go', '', refuses={'several objectives': 'it ranks'})\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="does not work with several objectives: it ranks"):
        Optimizer(BOX, {"minimize": ["a", "b"]}, strategy="picky:ENTRY")


def test_the_docs_list_every_strategy_with_its_options_and_defaults():
    page = (ROOT / "docs" / "strategies.md").read_text()
    sources = re.findall(r"^\| `([\w-]+)` \|", page.partition("\n## Options")[0], re.MULTILINE)
    assert sorted(sources) == sorted(STRATEGIES)
    rows = re.findall(
        r"^\| `(\w+)` \| (\S+) \| ([^|]+) \|", page.partition("\n## Options")[2], re.M
    )
    documented = {(n, key, default) for key, default, names in rows for n in names.split(", ")}
    assert documented == {
        (name, key, str(option.default).lower())
        for name, entry in STRATEGIES.items()
        for key, option in entry.options.items()
    }


def test_the_docs_show_the_examples_code():
    page = (ROOT / "docs" / "extending.md").read_text()
    source = "".join(path.read_text() for path in EXAMPLE.iterdir() if path.is_file())
    blocks = re.findall(r"```(?:python|toml)\n(.*?)```", page, re.DOTALL)
    assert len(blocks) >= 4
    assert [block for block in blocks if block not in source] == []


@pytest.mark.parametrize("strategy", [{"name": "widening", "growth": 1}, "bold-ei"])
def test_an_installed_strategy_runs_a_campaign(installed, strategy):
    optimizer = Optimizer(BOX, {"minimize": "y"}, strategy=strategy, model={"inference": "map"})
    for count in (4, 2, 2):
        points = optimizer.ask(count)
        optimizer.tell(points, [(point["x"] - 0.3) ** 2 for point in points])
    assert re.search("bound at 1 dev|squared", optimizer.last_batch.proposals[1].reason)
    assert min(abs(result.params["x"] - 0.3) for result in optimizer.results) < 0.03


def test_a_utility_of_ones_own_is_what_is_maximised(importable):
    squared = sampled(lambda y, mean, best: np.maximum(y - best, 0) ** 2)
    assert follows(squared, picks(model(), {"name": "my_strategies:bold_ei", "samples": 2048}, 3))


@pytest.mark.parametrize("name", ["my_strategies:WIDENING", "my_strategies:bold_ei"])
def test_the_examples_get_spaces_and_goals_without_knowing_of_them(importable, name):
    beliefs, pending = campaign("mixture", "constraint", "map")
    points = [proposal.params for proposal in batch_of(beliefs, name, 2, pending).proposals]
    assert [sum(point.values()) for point in points] == pytest.approx([1, 1])


def test_a_plain_function_is_a_strategy(tmp_path, monkeypatch):
    (tmp_path / "stubborn.py").write_text(
        "from bo_core.extend import Choice\n"
        "def middle(context, count):\n"
        "    while True:\n"
        "        yield Choice(context.tensor([0.5]), 'the middle')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    points = picks(model(), "stubborn:middle", 3)
    assert len(np.unique(points)) == 3
    assert np.abs(points - 0.5).max() < 0.01
