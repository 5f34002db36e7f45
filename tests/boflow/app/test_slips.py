"""Ordinary editing loses nothing, and whatever removes something names it first."""

from bo_campaign.campaign import Campaign
from bo_campaign.record.trial import NewTrial
from boflow.app import form
from tests.bo_campaign.campaigns import make
from tests.boflow.app.support import REACTION
from tests.boflow.app.test_setup import HEAT, SETUP, SOLVENT, row

URL = "/c/r.yaml"


def data(served, name="r.yaml"):
    return Campaign(served.folder / name).document.data


def drafted(served, *rows, header="heat,base,yield", **answers):
    tab = served.tab().upload("upload", "old.csv", "\n".join([header, *rows]).encode())
    return tab.press("continue", {"role::yield": "maximize", **answers})


def saved(served, tab, typed=None):
    tab.press("review", typed).press("save")
    return Campaign.open(served.folder / "old.yaml")


def test_typed_results_are_gone_once_they_are_recorded_another_way(served, reaction):
    tab = served.tab(URL).press("check", {"0:yield": "12,5", "1:yield": "99", "2:yield": "7"})
    reaction.tell(0, 12.5)
    sheet = b"trial,yield\n1,20\n2,7\n3,9\n"
    tab.open(URL).upload("sheet", "filled.csv", sheet).press("record")
    assert "Recorded 3 trials" in tab.text
    tab.press("next")
    assert [name for name in tab.fields if name.endswith(":yield")] == [
        f"{trial}:yield" for trial in range(4, 8)
    ]


def test_a_further_batch_waits_for_a_word_on_typed_results(served, reaction):
    tab = served.tab(URL).press("check", {"1:yield": "41"}).open(URL).press("next", {"count": "2"})
    assert "trial 1: yield = 41" in tab.text and len(reaction.ledger.trials()) == 4
    assert tab.press("yes").fields["1:yield"] == "41" and len(reaction.ledger.trials()) == 6


def test_a_queued_repeat_comes_on_top_of_the_size_that_was_asked_for(served, reaction):
    for trial in range(4):
        reaction.tell(trial, 20 + trial)
    served.tab(f"{URL}/trials/2").press("repeat").press("next", {"count": "12"})
    assert len(reaction.ledger.trials("pending")) == 13


def test_undo_names_what_it_takes_back_and_asks(served, reaction):
    tab = served.tab(URL).press("check", {"0:yield": "41", "3:yield": "17"}).press("record")
    tab.press("undo")
    assert "trial 0: completed → pending; yield 41 → removed" in tab.text and "trial 3" in tab.text
    assert reaction.ledger.counts()["completed"] == 2
    tab.press("yes")
    assert reaction.ledger.counts() == {"pending": 4}
    assert "undo of" not in tab.open(f"{URL}/trials/0").text
    tab.open(f"{URL}/trials").upload("earlier", "e.csv", b"temperature,solvent,yield\n30,DMF,5\n")
    assert "trial 4 is removed: temperature = 30" in tab.press("record").press("undo").text


def test_narrowing_a_guess_keeps_every_row(served):
    tab = drafted(served, *(f"{20 + 20 * i},{'ABC'[i % 3]},{30 + i}" for i in range(9)))
    dropped = form.row_of(form.choices_of(form.row_of("p", "base")), "C")
    tab.press(f"remove {dropped}")
    campaign = saved(served, tab, row(form.row_of("p", "heat"), low="20", high="40", step="5"))
    assert campaign.space.parameters["base"].choices == ("A", "B")
    assert [trial.params["heat"] for trial in campaign.ledger.trials()] == list(range(20, 200, 20))
    assert campaign.ledger.trial(8).params["base"] == "C"


def test_a_blank_additive_is_none_and_a_word_gets_its_number_once(served):
    results = ["trace", "12", "n.d.", "30", "Trace", "41", "n.d.", "8", "19"]
    rows = [f"{20 + 7 * i % 30},{['', 'LiCl', ''][i % 3]},{y}" for i, y in enumerate(results)]
    tab = drafted(served, *rows, header="heat,Additive,yield")
    assert [name for name in tab.fields if name.startswith("word:")] == ["word:n.d.", "word:trace"]
    assert "none was used" in tab.text
    campaign = saved(served, tab.press("continue", {"word:trace": "0,5", "word:n.d.": "0"}))
    trials = campaign.ledger.trials()
    assert [trial.outcomes["yield"] for trial in trials] == [0.5, 12, 0, 30, 0.5, 41, 0, 8, 19]
    assert [trial.params["Additive"] for trial in trials] == ["none", "LiCl", "none"] * 3


def test_a_plate_on_a_drafted_campaign_is_filled(served):
    tab = drafted(served, *(f"{20 + 7 * i},{'AB'[i % 2]},{30 + i}" for i in range(8)))
    assert saved(served, tab, {"plate.rows": "4", "plate.columns": "6"}).config.batch_size() == 24


def test_a_limit_on_a_misspelt_result_is_questioned_and_the_result_stays(served):
    make(served.folder, REACTION, "r.yaml")
    impurity = row("o.new", name="impurity", aim="none")
    tab = served.tab(SETUP).press("review", impurity | {"goal.subject_to": "Impurity <= 2"})
    assert "Did you mean 'impurity'" in tab.text
    assert "Give impurity a limit" in tab.press("review", {"goal.subject_to": ""}).text
    tab.press("review", {"goal.subject_to": "impurity <= 2"}).press("save")
    shown, prefix = tab.open(SETUP).fields, form.row_of("o", "impurity")
    assert [shown[f"{prefix}.{key}"] for key in ("name", "aim", "most")] == [
        "impurity",
        "none",
        "2",
    ]


def test_a_mixture_and_every_kind_of_result_are_controls(served):
    typed = {"name": "cream", "mixture.total": "100", "mixture.most": "3", "goal.confidence": "95"}
    for label in ("first", "second", "c", "d", "e"):
        typed |= row(f"p.{label}", name=f"{label} oil", kind="part", low="5", high="80")
    typed |= row("o.first", name="cost", kind="formula", formula="2 * `c oil`", aim="minimize")
    typed |= row("o.b", name="stable", kind="pass_fail", aim="none", passes="on")
    typed |= row("o.c", name="feel", kind="grade", aim="none", low="1", high="5", least="3")
    typed |= row("o.d", name="gloss", aim="maximize", when="stable")
    typed |= {"records": "lot", "blocks": "batch, lot"}
    tab = served.tab("/new").press("review", typed).press("save").press("next")
    campaign = Campaign.open(served.folder / "cream.yaml")
    for trial in campaign.ledger.trials():
        amounts = [amount for amount in trial.params.values() if amount]
        assert len(amounts) <= 3 and min(amounts) >= 5 and abs(sum(amounts) - 100) < 1e-6
    assert campaign.ledger.counts() == {"pending": 8} and campaign.config.blocks == ["batch", "lot"]
    assert data(served, "cream.yaml")["goal"] == {
        "maximize": "gloss",
        "minimize": "cost",
        "subject_to": ["stable == 1", "feel >= 3"],
        "confidence": 0.95,
    }
    assert campaign.goal.declared["gloss"].when == {"stable": 1}
    assert tab.open("/c/cream.yaml/setup").fields["mixture.most"] == "3"


def test_two_tabs_keep_both_choices_and_hear_of_a_conflict(served, reaction):
    first, second = served.tab(SETUP), served.tab(SETUP)
    for tab, choice, high in ((first, "MeCN", "90"), (second, "EtOH", "100")):
        blank = [name for name in tab.fields if name.startswith(form.choices_of(SOLVENT))][-2]
        tab.press("review", {blank: choice, f"{HEAT}.high": high})
        if tab is second:
            assert tab.page.marked.keys() == {f"{HEAT}.high"} and "else, to “90”" in tab.text
            tab.press("review")
        tab.press("save")
    parameters = data(served)["parameters"]
    assert parameters["solvent"]["choices"] == ["DMF", "THF", "water", "MeCN", "EtOH"]
    assert parameters["temperature"]["high"] == 100


def test_a_campaign_goes_on_when_its_source_undoes_its_only_batch(served, reaction):
    source = served.tab(URL).press("check", {f"{i}:yield": str(20 + i) for i in range(4)})
    source.press("record")
    make(served.folder, REACTION + "learn_from: [r.yaml]\n", "heir.yaml")
    heir = served.tab("/c/heir.yaml").press("next")
    source.press("undo").press("yes")
    assert "4 of 4 to come" in heir.open("/c/heir.yaml").text
    assert len(Campaign.open(served.folder / "heir.yaml").problem.sources[0].results) == 4


def test_a_prediction_gives_its_chance_and_one_press_queues_a_recommended_mixture(served):
    parts = "".join(f"  {name}: {{low: 0, high: 1}}\n" for name in "abc")
    goal = "constraints: [a + b + c == 1]\ngoal: {maximize: y, subject_to: impurity <= 2}\n"
    campaign = make(served.folder, f"parameters:\n{parts}{goal}", "r.yaml")
    rows = [
        NewTrial(p, {"y": p["a"] - (p["b"] - 1 / 3) ** 2, "impurity": 4.3 * p["a"]})
        for p in campaign.space.sample_points(20)
    ]
    with campaign.writing() as ledger:
        ledger.add_trials(rows)
    recipe = {"value:a": "0.9", "value:b": "0.1", "value:c": "0"}
    tab = served.tab(f"{URL}/predict").press("predict", recipe)
    assert "Its chance to meet every limit is 0%" in tab.text
    tab.open(URL).press("recommended").press("queued")
    queued = campaign.ledger.trials("pending")
    assert len(queued) == 3 and abs(sum(queued[0].params.values()) - 1) < 1e-9
    assert 0.4 < queued[0].params["a"] < 2 / 4.3
