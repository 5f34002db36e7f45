import pytest

from bo_campaign.record.trial import NewTrial
from bo_core.errors import InputError
from tests.bo_campaign.campaigns import make

TEXT = """\
parameters:
  heat: {low: 0, high: 80, unit: °C}
  solvent: {choices: [DMF, THF]}
goal: {maximize: yield}
"""


@pytest.fixture
def folder(tmp_path):
    rows = [
        NewTrial({"heat": 0, "solvent": "DMF"}, {"yield": 10, "purity": 90}),
        NewTrial({"heat": 70, "solvent": "THF"}, {"yield": 20, "purity": 80}),
    ]
    with make(tmp_path, TEXT).writing() as ledger:
        ledger.add_trials(rows)
    return tmp_path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("high: 80", "high: 120"),
        ("high: 80", "high: 50, step: 5"),
        ("THF]", "THF, water]"),
        ("DMF, THF", "DMF"),
        ("THF]}", "THF, mix]}\n  share: {low: 0, high: 1, when: {solvent: mix}}"),
        ("yield}", "[yield, purity]}"),
        ("yield}", "yield, subject_to: [cost <= 2]}"),
        ("goal", "strategy: sobol\nbudget: {trials: 9}\ngoal"),
        ("goal", "# a comment\ngoal"),
    ],
)
def test_a_change_of_mind_keeps_the_results_and_is_recorded_once(folder, old, new):
    edited = TEXT.replace(old, new)
    for _ in range(2):
        with make(folder, edited).writing() as ledger:
            assert [revision.text for revision in ledger.revisions()] == [TEXT, edited]
            assert len(ledger.history().results) == 2


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("heat:", "warmth:", "'heat' is gone"),
        ("goal", "  time: {low: 1, high: 2}\ngoal", "line 4.*trial 0 has no value"),
        ("°C", "K", "line 2.*are in °C"),
        ("low: 0", "log: true, low: 1", "no place on a log scale"),
        ("{choices: [DMF, THF]}", "{low: 0, high: 1}", "'DMF', which is not a number"),
        ("°C", "°C, when: {solvent: DMF}", "trial 1 used it"),
        ("yield", "yeild", "no recorded trial measured yeild.*purity, yield"),
    ],
)
def test_an_edit_that_voids_the_results_is_refused_with_a_way_on(folder, old, new, reason):
    with pytest.raises(InputError, match=f"{reason}.*boflow import"):
        make(folder, TEXT.replace(old, new))
    assert len(make(folder, TEXT).ledger.revisions()) == 1


def test_anything_may_change_before_the_first_trial(tmp_path):
    with make(tmp_path, TEXT).writing():
        pass
    with make(tmp_path).writing() as ledger:
        assert len(ledger.revisions()) == 2
