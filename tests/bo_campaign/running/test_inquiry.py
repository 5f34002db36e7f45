"""Streaks of failures under `campaign.optimize`, whose function sees every evaluation."""

import random

import pytest

import boflow

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ERRORS = [FileNotFoundError(2, "No such file or directory"), RuntimeError("no seat is free")]


class World:
    """An objective that raises `error` in the calls `down`, and for settings that are `bad`."""

    def __init__(self, down=(), error=ERRORS[1], bad=lambda x: False, killed_in=None):
        self.down, self.error, self.bad, self.killed_in = down, error, bad, killed_in
        self.calls = 0

    def __call__(self, params):
        call, self.calls = self.calls, self.calls + 1
        if call == self.killed_in:
            raise KeyboardInterrupt
        if call in self.down:
            raise self.error
        if self.bad(params["x"]):
            raise MemoryError(f"{params['x']:.3f} GiB are too many")
        return params["x"]


@pytest.fixture
def campaign(tmp_path, no_mirror):
    parameters, strategy = {"x": {"low": 0, "high": 1}}, {"name": "sobol", "batch_size": 10}
    return boflow.create(tmp_path / "t.yaml", parameters, {"minimize": "y"}, strategy=strategy)


def counts(campaign):
    return {status: count for status, count in campaign.status()["trials"].items() if count}


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("working", [3, 10, 11])  # 1 trial is left of the budget, or more
def test_a_world_that_stays_down_costs_no_budget(campaign, error, working):
    with pytest.raises(boflow.CampaignError, match=r"(?s)worked before fail now.*tried again"):
        campaign.optimize(World(range(working, 999), error), trials=12)
    assert counts(campaign)["completed"] == campaign.status()["used"]["trials"] == working
    assert "lost" in counts(campaign)
    assert counts(campaign.optimize(World(), trials=12)) == {"completed": 12}


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("length", [2, 3, 4])
def test_a_world_that_comes_back_before_or_during_the_check(campaign, error, length):
    with pytest.warns(RuntimeWarning, match="not to blame|may not be its setting's"):
        campaign.optimize(World(range(4, 4 + length), error), trials=12)
    assert counts(campaign) == {"completed": 12}


def test_one_error_of_the_system_gets_a_second_chance_and_one_of_the_script_does_not(campaign):
    world = World([4], ERRORS[0])
    assert counts(campaign.optimize(world, trials=8)) == {"completed": 8} and world.calls == 9
    world = World([1], ERRORS[1])
    assert counts(campaign.optimize(world, trials=12)) == {"completed": 11, "failed": 1}
    assert world.calls == 4


@pytest.mark.parametrize("killed_in", [6, 7, 8])  # the control, the repeat, the other suspect
def test_an_inquiry_that_is_interrupted_is_taken_up_again(campaign, killed_in):
    with pytest.raises(KeyboardInterrupt):
        campaign.optimize(World([4, 5], killed_in=killed_in), trials=6)
    assert counts(campaign.optimize(World(), trials=6)) == {"completed": 6}


def test_a_region_that_fails_is_learnt_from_and_costs_few_checks(campaign):
    world = World(bad=lambda x: x > 0.3)
    table = campaign.optimize(world, trials=100).trials()
    assert list(table["status"]) == ["failed" if x > 0.3 else "completed" for x in table["x"]]
    assert 100 < world.calls <= 106


def test_an_outage_with_a_familiar_error_is_found_too(campaign):
    campaign.optimize(World(bad=lambda x: x > 0.3), trials=30)
    before = counts(campaign)
    with pytest.raises(boflow.CampaignError, match="worked before fail now"):
        campaign.optimize(World(bad=lambda x: True), trials=100)
    after = counts(campaign)
    assert after["failed"] <= before["failed"] and after["lost"] < 20


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_an_objective_that_fails_at_random_is_no_outage(campaign, seed):
    dice = random.Random(seed)
    world = World({call for call in range(1, 999) if dice.random() < 0.3})
    assert len(campaign.optimize(world, trials=60).trials()) == 60
    assert counts(campaign)["completed"] >= 40 and world.calls < 60 / 0.7 + 15


@pytest.mark.slow
def test_errors_that_never_read_alike_do_not_double_the_cost(campaign):
    calls = []

    def objective(params):
        calls.append(params)
        if params["x"] > 0.3:
            raise ValueError("".join(random.Random(len(calls)).choices("abcdefgh", k=8)))
        return params["x"]

    table = campaign.optimize(objective, trials=100).trials()
    assert list(table["status"] == "failed") == list(table["x"] > 0.3)
    assert len(calls) < 140
