import pytest

from tests.bo_campaign.lab.support import fill, yields


@pytest.fixture
def told(lab):
    path = fill(lab.suggest(), *yields(735, 20, 30))
    lab("tell", path)
    return path


def test_amend_keeps_the_history(lab, told):
    done = lab("amend", 0, "Yield=73,5", "temperature=55", "notes=a=b", "--reason", "typo")
    assert "yield 735 → 73.5" in done.out
    trial = lab.trials()[0]
    assert (trial.outcomes, trial.params["temperature"]) == ({"yield": 73.5}, 55)
    assert trial.notes == "a=b" and trial.planned["temperature"] != 55
    versions = lab.ledger.versions(0)
    assert [version.outcomes.get("yield") for version, _ in versions] == [None, 735, 73.5]
    assert "typo" in versions[-1][1].description


def test_the_old_sheet_still_brings_late_results(lab, told):
    lab("amend", 0, "yield=73.5", "temperature=55")
    lab("exclude", 1)
    lab("amend", 2, "status=lost")
    corrected = lab.record()[:3]
    assert "The amendment stands" in lab("tell", fill(told, {}, {}, {}, {"yield": 40})).out
    assert lab.record()[:3] == corrected and lab.trials()[3].outcomes == {"yield": 40}
    assert "boflow amend" in lab.refuses("tell", fill(told, {"yield": 7.35}))


def test_a_reopened_trial_can_be_told_again(lab, told):
    lab("amend", 1, "status=pending")
    assert (lab.trials()[1].status, lab.trials()[1].outcomes) == ("pending", {})
    lab("tell", told)
    assert (lab.trials()[1].status, lab.trials()[1].outcomes) == ("completed", {"yield": 20})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((9, "yield=1"), "no trial 9"),
        ((0, "yeild=1"), "Did you mean 'yield'"),
        ((0, "73.5"), "NAME=VALUE"),
        ((0, "yield=high"), "not a number"),
        ((0, "yield=1", "yield=2"), "given twice"),
        ((0, "temperature=800"), "far outside"),
        ((0, "temperature="), "cannot be removed"),
        ((3, "status=completed"), "without a result"),
    ],
)
def test_bad_amendments(lab, told, words, message):
    assert message in lab.refuses("amend", *words)


def test_exclude_and_take_back(lab, told):
    assert "no trial 4" in lab.refuses("exclude", "2-5")
    lab("exclude", 0, "2-3", "--reason", "wet solvent")
    history = lab.ledger.history()
    assert ([r.outcomes for r in history.results], history.pending) == ([{"yield": 20}], [])
    assert "wet solvent" in lab.trials()[0].notes
    lab("amend", 0, "status=completed")
    assert lab.ledger.history().results[0].outcomes == {"yield": 735}


def test_undo_goes_back_step_by_step(lab):
    path = fill(lab.suggest(), {"yield": 1, "temperature": 21.05, "notes": "x"})
    states = []
    for words in (("tell", path), ("amend", 0, "yield=2"), ("exclude", 0)):
        states.append(lab.record())
        lab(*words)
    for state in reversed(states):
        lab("undo")
        assert lab.record() == state
    assert "nothing to undo" in lab.refuses("undo")
    lab("tell", path)
    assert lab.trials()[0].outcomes == {"yield": 1}
