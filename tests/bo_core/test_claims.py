"""What the model says of the parameters, against functions whose truth is known."""

import numpy as np
import pytest

from bo_core import Optimizer
from bo_core.analysis import Analysis

UNIT, HIGH = {"low": 0, "high": 1}, {"maximize": "y"}


def analysis(parameters, truth, noise, count, seed):
    rng, optimizer = (
        np.random.default_rng(seed),
        Optimizer(parameters, HIGH, seed=seed, initial=count),
    )
    points = optimizer.ask(count)
    optimizer.tell(points, [truth(p) + rng.normal(0, noise) for p in points])
    return Analysis(optimizer.problem, optimizer.history)


def test_an_interaction_is_named_and_a_sum_has_none():
    box = dict.fromkeys(["c", "T", "t", "idle"], UNIT)

    def pairs(truth, seed):
        found = analysis(box, truth, 0.3, 32, seed).effects()["y"]
        assert found.shown
        return [(each.first, each.second) for each in found.interactions]

    for seed in range(3):
        assert pairs(lambda p: 15 * p["c"] + 20 * p["T"] * p["t"], seed) == [("T", "t")]
        assert pairs(lambda p: 15 * p["c"] + 10 * p["T"] + 10 * p["t"], seed) == []


def test_shares_have_intervals_and_no_ranking_is_claimed_beyond_them():
    choices = {
        name: {"choices": list("ABCDEFGHIJKL")[:k]} for name, k in (("ligand", 12), ("base", 4))
    }
    held, wrong = [], 0
    for seed in range(6):
        rng = np.random.default_rng([seed, 1])
        effect = {n: rng.normal(size=len(each["choices"])) for n, each in choices.items()}
        effect = {
            n: e / e.std() * size for (n, e), size in zip(effect.items(), (3, 2), strict=True)
        }

        def truth(p, effect=effect):
            return sum(e[ord(p[n]) - 65] for n, e in effect.items()) + 12**0.5 * p["t"]

        found = analysis(choices | {"t": UNIT}, truth, 1.0, 24, seed).effects()["y"]
        true = {"ligand": 9 / 14, "base": 4 / 14, "t": 1 / 14}
        held += [found.shares[n].low <= share <= found.shares[n].high for n, share in true.items()]
        wrong += found.ranked != tuple(true)[: len(found.ranked)]
    assert np.mean(held) >= 0.85
    assert wrong == 0


def test_a_clear_ranking_is_claimed():
    found = analysis(dict.fromkeys("abc", UNIT), lambda p: 9 * p["b"] + 3 * p["a"], 0.1, 20, 0)
    assert found.effects()["y"].ranked == ("b", "a")


def test_no_peak_is_drawn_where_the_results_only_rise():
    def truth(p):
        return 30 * p["a"] - 20 * sum((p[name] - 0.5) ** 2 for name in "bcdef")

    falls = 0
    for seed in range(6):
        line = [dict.fromkeys("bcdef", 0.5) | {"a": a} for a in (0.8, 0.9, 1.0)]
        rows = analysis(dict.fromkeys("abcdef", UNIT), truth, 1.0, 24, seed).predict(line)
        falls += rows[-1]["y"].value < max(row["y"].value for row in rows)
    assert falls <= 1


@pytest.mark.parametrize("batches", [[14], [8], [24], [4, 4, 4, 2]])
def test_the_first_design_confounds_no_factors(batches):
    for seed in range(10):
        optimizer = Optimizer(dict.fromkeys("abcdef", UNIT), HIGH, seed=seed)
        design = [list(p.values()) for count in batches for p in optimizer.ask(count)]
        assert np.abs(np.corrcoef(np.transpose(design)) - np.eye(6)).max() <= 0.3


def test_an_interval_ends_at_zero_unless_a_result_is_negative():
    def lowest(first):
        optimizer = Optimizer({"x": UNIT}, HIGH)
        optimizer.tell([{"x": x} for x in (0.3, 0.4, 0.5, 0.6)], [first, 3, 60, 20])
        return optimizer.predict([{"x": 0.0}], noise=True)[0]["y"].low

    assert lowest(0) == 0
    assert lowest(-1) < -1


def test_shares_of_a_known_function_lie_in_their_intervals():
    """For 15a + 20bc the total effects are 18.75, 11.1 and 11.1."""
    x = np.random.default_rng(2).random((40, 3))
    optimizer = Optimizer({name: {"low": 0, "high": 1} for name in "abc"}, {"maximize": "y"})
    optimizer.tell(
        [dict(zip("abc", row, strict=True)) for row in x.tolist()],
        (15 * x[:, 0] + 20 * x[:, 1] * x[:, 2]).tolist(),
    )
    shares = Analysis(optimizer.problem, optimizer.history).effects()["y"].shares
    for name, truth in zip("abc", (0.458, 0.271, 0.271), strict=True):
        assert shares[name].low < truth < shares[name].high
