import pytest

from bo_campaign.config.file import CampaignFile
from bo_core import InputError
from boflow.cli.check import check

HEAD = "parameters: {x: {low: 0, high: 1}}\ngoal: {minimize: loss}\n"
OBJECTIVE = 'objective: {python: "train.py:run", take: best}\n'


def read(tmp_path, text):
    (tmp_path / "tuning.yaml").write_text(HEAD + text)
    return CampaignFile(tmp_path / "tuning.yaml").problem


def test_the_file_gives_the_problem_its_settings(tmp_path):
    problem = read(tmp_path, OBJECTIVE + "early_stopping: {max_step: 50}\n")
    assert (problem.early_stopping.max_step, problem.early_stopping.outcome) == (50, "loss")
    assert problem.take == "best"
    assert read(tmp_path, OBJECTIVE + "early_stopping: true\n").early_stopping.max_step is None
    assert read(tmp_path, OBJECTIVE + "early_stopping: false\n").early_stopping is None


def test_a_mistake_is_located(tmp_path):
    with pytest.raises(InputError, match=r"tuning\.yaml\D+4\b.*early_stopping"):
        read(tmp_path, OBJECTIVE + "early_stopping: {max_step: 0}\n")


@pytest.mark.parametrize("objective", [True, False])
def test_check_warns_if_no_objective_gives_steps(tmp_path, capsys, objective):
    """It is no error, because `optimize` brings its function without that section."""
    read(tmp_path, (OBJECTIVE if objective else "") + "early_stopping: true\n")
    (tmp_path / "train.py").write_text("def run(params):\n    yield 0\n")
    check(tmp_path / "tuning.yaml")
    assert ("acts only on a function" in capsys.readouterr().err) != objective
