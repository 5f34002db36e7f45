"""Batches that are larger than one round."""

import logging

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from bo_core import Optimizer, steps
from bo_core.strategies import rounds
from tests.bo_core.strategies.support import fitted, known_model, picks

X = np.random.default_rng(0).random((8, 2))
Y = np.sin(5 * X).sum(-1)
CALLS = []


@pytest.fixture(autouse=True)
def rounds_of_three(monkeypatch):
    monkeypatch.setattr(rounds, "ROUND", 3)


def whole_batch(context, count):
    CALLS.append(count)
    yield from ()


def test_a_later_round_chooses_as_one_greedy_pass_would(monkeypatch):
    model = known_model(X, Y, lengthscale=0.2)
    in_rounds = picks(model, "b-lcb", 7)
    monkeypatch.setattr(rounds, "ROUND", 128)
    assert in_rounds == pytest.approx(picks(model, "b-lcb", 7), abs=0.02)
    assert pdist(in_rounds).min() > 0.05


def test_rounds_take_the_samples_of_theta_in_turn(monkeypatch):
    sampled = steps.sample(fitted(X, Y))
    monkeypatch.setattr(rounds, "_MAX_FACTOR_ENTRIES", 2 * (len(X) + 6) ** 2)
    noises = [rounds._affordable(sampled, 6, turn).posterior.noise[0].tolist() for turn in range(4)]
    assert np.concatenate(noises).tolist() == sampled.posterior.noise[0].tolist()
    assert len(np.unique(picks(sampled, "auto", 8), axis=0)) == 8


def test_each_round_is_reported_and_a_small_space_ends_them(caplog, monkeypatch):
    # The command line, if a test ran it in this process, has given the logger its own handler.
    monkeypatch.setattr(rounds._PROGRESS, "handlers", [caplog.handler])
    monkeypatch.setattr(rounds._PROGRESS, "propagate", False)
    optimizer = Optimizer({"a": {"choices": list(range(10))}}, {"minimize": "y"}, initial=3)
    optimizer.tell([{"a": 0}, {"a": 4}, {"a": 9}], [3.0, 1.0, 2.0])
    with caplog.at_level(logging.INFO, "bo_core.progress"):
        assert sorted(point["a"] for point in optimizer.ask(20)) == [1, 2, 3, 5, 6, 7, 8]
    assert caplog.messages == ["Chose 3 of 20 settings.", "Chose 6 of 20 settings."]


def test_a_strategy_of_the_user_gets_the_whole_batch():
    CALLS.clear()
    picks(known_model(X, Y), f"{__name__}:whole_batch", 7)
    assert CALLS == [7]
