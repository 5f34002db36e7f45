import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from bo_core.errors import InputError
from objectives import builtin
from objectives.builtin.functions import FUNCTIONS, gp_draw

HERE = Path()
# Importing BoTorch changes GPyTorch's settings, so it gets a process of its own.
ORACLE = """
import json, torch
from botorch import test_functions as t
functions = {
    "branin": t.Branin(), "dropwave": t.DropWave(), "eggholder": t.EggHolder(),
    "hartmann3": t.Hartmann(3), "hartmann6": t.Hartmann(6), "rosenbrock": t.Rosenbrock(4),
    "ackley": t.Ackley(5), "levy": t.Levy(10),
}
torch.manual_seed(0)
answers = {}
for name, f in functions.items():
    x = f.bounds[0] + (f.bounds[1] - f.bounds[0]) * torch.rand(20, f.dim, dtype=torch.float64)
    answers[name] = [f.bounds.T.tolist(), f.optimal_value, x.tolist(), f(x).tolist()]
print(json.dumps(answers))
"""


def point(*x):
    return {f"x{axis}": value for axis, value in enumerate(x)}


def test_formulas_domains_and_minima_match_botorch():
    run = subprocess.run([sys.executable, "-c", ORACLE], capture_output=True, text=True, check=True)
    answers = json.loads(run.stdout)
    assert len(answers) == 8
    for name, (bounds, minimum, xs, ys) in answers.items():
        objective = builtin.load(name, {}, HERE)
        assert [objective(point(*x), 0)["y"] for x in xs] == pytest.approx(ys, rel=1e-5), name
        np.testing.assert_allclose(FUNCTIONS[name].bounds(len(bounds)), bounds, rtol=1e-6)
        assert FUNCTIONS[name].minimum(len(bounds)) == pytest.approx(minimum, abs=1e-4)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"gp-draw"}))
def test_a_search_ends_at_the_stated_minimum(name):
    function = FUNCTIONS[name]
    bounds = function.bounds(2)
    low, high = np.array(bounds).T
    x = np.random.default_rng(0).uniform(low, high, (200_000, len(bounds)))
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 3000}
    found = min(
        minimize(function.formula, start, method="Nelder-Mead", bounds=bounds, options=options).fun
        for start in x[np.argsort(function.formula(x))[:5]]
    )
    assert found == pytest.approx(function.minimum(2), abs=1e-6)


@pytest.mark.slow
def test_gp_draws_have_the_matern_covariance():
    # In four dimensions ℓ is 0.5, so these points are 0, 0.5 and 1.5 length-scales from the first.
    x = np.array([[0.1, 0.2, 0.3, 0.4], [0.35, 0.2, 0.3, 0.4], [0.1, 0.95, 0.3, 0.4]])
    draws = np.array([gp_draw(x, seed) for seed in range(400)])
    r = np.sqrt(5) * np.array([0, 0.5, 1.5])
    kernel = (1 + r + r**2 / 3) * np.exp(-r)
    assert draws[:, 0].var() == pytest.approx(1, rel=0.25)
    np.testing.assert_allclose(((draws - draws[:, :1]) ** 2).mean(0), 2 - 2 * kernel, rtol=0.25)


def test_the_seed_option_picks_the_draw_and_the_trial_seed_does_not():
    first, second = (builtin.load("gp-draw", {"seed": seed}, HERE) for seed in (1, 2))
    assert first(point(0.3, 0.6), 0) == first(point(0.3, 0.6), 1) != second(point(0.3, 0.6), 0)


def test_noise_is_a_variance_drawn_from_the_trial_seed():
    noisy = builtin.load("ackley", {"noise": 0.25}, HERE)
    values = [noisy(point(0, 0, 0), seed)["y"] for seed in range(2000)]
    assert np.mean(values) == pytest.approx(0, abs=0.04)
    assert np.var(values) == pytest.approx(0.25, rel=0.1)
    assert noisy(point(0, 0, 0), 7)["y"] == values[7]


def test_hartmann6_gives_its_norms():
    outcomes = builtin.load("hartmann6", {}, HERE)(point(0.3, 0.4, 0, 0, 0, 0), 0)
    assert (outcomes["l1"], outcomes["l2"]) == pytest.approx((0.7, 0.5))


def test_axes_go_by_name_whatever_their_order():
    branin = builtin.load("branin", {}, HERE)
    assert branin({"x1": 2.275, "x0": np.pi}, 0)["y"] == pytest.approx(0.397887, abs=1e-6)


@pytest.mark.parametrize(
    ("recipe", "strength"),
    [((275, 3, 325, 3), 92.6), ((250, 1, 300, 2), 72.2), ((300, 4, 350, 4), 73.0)],
)
def test_the_alloy_gives_the_reference_strengths(recipe, strength):
    params = dict(zip(("temperature1", "time1", "temperature2", "time2"), recipe, strict=True))
    assert builtin.load("alloy", {}, HERE)(params, 0) == {
        "strength": pytest.approx(strength, abs=0.05)
    }


@pytest.mark.parametrize(
    ("name", "options", "parameters", "place", "words"),
    [
        ("brannin", {}, ["x0", "x1"], "objective.builtin", "Did you mean 'branin'"),
        ("branin", {"nois": 1}, ["x0", "x1"], "objective.options.nois", "Did you mean 'noise'"),
        ("branin", {"noise": -1}, ["x0", "x1"], "objective.options.noise", "a variance"),
        ("branin", {"noise": "a"}, ["x0", "x1"], "objective.options.noise", "a variance"),
        ("branin", {"dim": 3}, ["x0", "x1"], "objective.options.dim", "always has 2"),
        ("branin", {}, ["x0"], "parameters", "x1: {low: 0, high: 15}"),
        ("branin", {}, ["x1", "x2"], "parameters.x2", "no parameter 'x2'"),
        ("levy", {"dim": 3}, ["x0", "x1"], "parameters", "needs a parameter x2"),
        ("levy", {"dim": 10**9}, ["x0"], "objective.options.dim", "1 to 1,000"),
        ("rosenbrock", {}, ["x0"], "parameters", "needs a parameter x1"),
        ("alloy", {}, ["temperature"], "parameters.temperature", "Did you mean 'temperature"),
    ],
)
def test_check_names_the_place_and_the_mend(name, options, parameters, place, words):
    with pytest.raises(InputError) as caught:
        builtin.check(name, options, HERE, parameters)
    assert ".".join(caught.value.path) == place
    assert words in caught.value.message


def test_checking_imports_no_model_library():
    code = """
import sys
from objectives.builtin import check
check("levy", {}, ".", ["x0", "x1", "x2"])
check("xgboost", {"data": "wine"}, ".", ["eta", "subsample", "rate_drop"])
check("mlp", {"data": "digits"}, ".", ["lr"])
assert not {"torch", "xgboost", "sklearn", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
