import pytest

from bo_campaign.campaign import Campaign
from bo_campaign.config.edits import effects_of_edit
from bo_campaign.ledger.reader import Ledger
from bo_campaign.record.trial import NewTrial
from bo_core.errors import InputError
from bo_core.records import Typed
from boflow import api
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


def settings(campaign, name):
    return [trial.params.get(name) for trial in campaign.ledger.trials()]


def effects(campaign):
    return effects_of_edit(campaign.document.data, campaign.ledger)


@pytest.mark.parametrize("restart", [False, True])
def test_an_added_default_follows_the_file_until_a_trial_is_recorded_under_it(folder, restart):
    def with_time(default):
        line = f"  time: {{low: 1, high: 9, default: {default}}}\ngoal"
        return make(folder, TEXT.replace("goal", line))

    if restart:
        with with_time(1).writing():
            pass
    corrected = with_time(2)
    assert settings(corrected, "time") == [2, 2]
    said = "time = 1 becomes 2" if restart else "time = 2 is filled in"
    assert effects(corrected) == [f"In 2 recorded trials, {said}."]

    with corrected.writing() as ledger, ledger.operation("amend", "a note"):
        ledger.update(0, notes="checked")
    later = with_time(3)
    assert settings(later, "time") == [2, 2]
    assert effects(later) == ["The trials from before time was added keep time = 2."]


def test_the_record_follows_a_word_and_keeps_its_last_number(folder):
    def with_words(words):
        return make(folder, f"{TEXT}outcomes: {{yield: {{words: {words}}}}}")

    with with_words("{trace: 50}").writing() as ledger:
        ledger.add_trials([NewTrial({"heat": 5, "solvent": "DMF"}, {"yield": Typed(50, "Trace")})])
    corrected = with_words("{trace: 0.5}")
    assert [result.outcomes["yield"] for result in corrected.ledger.history().results] == [
        10,
        20,
        0.5,
    ]
    assert effects(corrected) == [
        "In 1 recorded trial, yield 'Trace' counts as 0.5, and no longer as 50."
    ]
    with corrected.writing():
        pass
    for ledger in (Ledger(corrected.ledger.path), with_words("{none: 0}").ledger):
        assert ledger.trial(2).outcomes == {"yield": 0.5}


def test_the_record_follows_a_choice_that_is_respelt_but_not_one_that_is_retired(folder):
    respelt = make(folder, TEXT.replace("DMF, THF", "dmf, THF, thf"))
    assert settings(respelt, "solvent") == ["dmf", "THF"]
    assert effects(respelt) == ["In 1 recorded trial, solvent = DMF becomes dmf."]
    with respelt.writing():
        pass
    assert settings(make(folder, TEXT.replace("DMF, THF", "thf")), "solvent") == ["dmf", "THF"]


def test_candidates_are_read_only_once_they_are_needed(tmp_path):
    (table := tmp_path / "rows.csv").write_text("heat,solvent\n10,DMF\n20,THF\n")
    first = make(tmp_path, f"{TEXT}candidates: rows.csv")
    with first.writing() as ledger:
        ledger.add_trials([NewTrial({"heat": 10, "solvent": "DMF"}, {"yield": 1})])
    stamp = first.stamp()
    table.write_text("heat,solvent\nhot,DMF\n")
    campaign = Campaign.open(first.path)
    assert campaign.stamp() != stamp
    assert api.Campaign.open(first.path).status().trials["completed"] == 1
    with pytest.raises(InputError, match=r"rows\.csv, cell A2"):
        campaign.space.sample_points(1)
