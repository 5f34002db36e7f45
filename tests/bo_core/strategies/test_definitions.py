"""Each pick maximises its strategy's published formula, computed here on a grid in NumPy.

The picks of every other strategy in the table do not, so no two could be swapped.
"""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm, qmc

from bo_core.strategies.qes import Entropy
from tests.bo_core.strategies.support import Textbook, context_of, known_model, picks, tensor

pytestmark = pytest.mark.usefixtures("few_candidates")

GRID = np.linspace(0, 1, 101)[:, None]
COUNT = 3
EXACT, ESTIMATED = 1e-3, 0.03


@cache
def model():
    x = [0.03, 0.2, 0.29, 0.36, 0.44, 0.7, 0.93]
    return known_model(x, [-1.5, 0.3, 1.0, 0.9, 1.1, 0.2, -0.9], lengthscale=0.16, noise=0.15)


def expected_improvement(mean, deviation, best):
    z = (mean - best) / deviation
    return deviation * (z * norm.cdf(z) + norm.pdf(z))


def b_lcb(gp, at, earlier, j=2):
    return gp.moments(at)[0] + j * gp.moments(at, earlier)[1]


def ucb_pe(gp, at, earlier):
    if not len(earlier):
        return b_lcb(gp, at, earlier, j=1)
    mean, deviation = gp.moments(at)
    plausible = mean + 2 * deviation >= (mean - deviation).max() - 1e-2
    return gp.moments(at, earlier)[1] * plausible


def liar(lie):
    def formula(gp, at, earlier):
        values = None if lie is None else [lie(gp.moments(gp.x)[0])] * len(earlier)
        best = gp.moments(np.vstack([gp.x, earlier]), earlier, values)[0].max()
        return expected_improvement(*gp.moments(at, earlier, values), best)

    return formula


def lp(gp, at, earlier):
    slope = np.abs(np.gradient(gp.moments(GRID)[0], GRID[:, 0])).max()
    mean, deviation = gp.moments(earlier)
    outside = norm.cdf((slope * np.abs(at - earlier.T) - gp.best + mean) / deviation)
    return expected_improvement(*gp.moments(at), gp.best) * outside.prod(-1)


def sampled(utility, with_tried=False, draws=2048):
    def formula(gp, at, earlier):
        settled = np.vstack([earlier, gp.x]) if with_tried else earlier
        normals = norm.ppf(qmc.Sobol(len(settled) + 1, rng=0).random(draws))
        every = np.vstack([settled, at])
        sets = np.array([[*range(len(settled)), last] for last in range(len(settled), len(every))])
        mean = gp.moments(every)[0][sets][..., None]
        covariance = gp.covariance(every)[sets[:, :, None], sets[:, None]]
        factor = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(settled) + 1))
        return utility(mean + factor @ normals.T, mean, gp.best).max(1).mean(-1)

    return formula


def qnipv(gp, at, earlier):
    covariance = gp.covariance(np.vstack([GRID, at]), earlier)
    cross, own = covariance[: len(GRID), len(GRID) :], covariance.diagonal()[len(GRID) :]
    return (cross**2).mean(0) / (own + gp.noise)


MANY = {"samples": 2048}
QEI = sampled(lambda y, mean, best: np.maximum(y - best, 0))
FORMULAS = {
    "b-lcb": ({"name": "b-lcb", "j": 2}, b_lcb),
    "ucb-pe": ("ucb-pe", ucb_pe),
    "liar": ("liar", liar(None)),
    "liar-worst": ({"name": "liar", "lie": "worst"}, liar(np.min)),
    "lp": ("lp", lp),
    "qei": ({"name": "qei", **MANY}, QEI),
    "qnei": (
        {"name": "qnei", "samples": 16_384},
        sampled(lambda y, mean, best: y, with_tried=True, draws=8_192),
    ),
    "qucb": (
        {"name": "qucb", **MANY},
        sampled(lambda y, mean, best: mean + np.sqrt(np.pi) * np.abs(y - mean)),
    ),
    "qpi": (
        {"name": "qpi", "samples": 16_384},
        sampled(lambda y, mean, best: expit((y - best) / 0.01), draws=16_384),
    ),
    "qsr": ({"name": "qsr", **MANY}, sampled(lambda y, mean, best: y)),
    "qnipv": ({"name": "qnipv", "samples": 1024}, qnipv),
}
CLOSED_FORMS = [FORMULAS[label][1] for label in ("b-lcb", "liar", "liar-worst", "lp")]


@cache
def batch(label):
    return picks(model(), FORMULAS[label][0], COUNT)


def shortfalls(formula, points, start=0):
    """For each pick, how far it is from the formula's maximum, as a share of its range."""
    gp = Textbook(model())
    for index in range(start, len(points)):
        values = formula(gp, np.vstack([GRID, points[index]]), points[:index])
        yield (values.max() - values[-1]) / np.ptp(values)


def follows(formula, points, start=0, tolerance=None):
    tolerance = tolerance or (EXACT if formula in CLOSED_FORMS else ESTIMATED)
    return all(shortfall < tolerance for shortfall in shortfalls(formula, points, start))


@pytest.mark.parametrize("label", FORMULAS)
def test_only_its_own_picks_maximise_a_formula(label):
    formula = FORMULAS[label][1]
    assert [other for other in FORMULAS if follows(formula, batch(other))] == [label]


@pytest.mark.parametrize("label", [label for label in FORMULAS if label != "ucb-pe"])
def test_pending_points_count_as_earlier_picks(label):
    strategy, formula = FORMULAS[label]
    pending = [[0.52], [0.33]]
    assert follows(formula, np.vstack([pending, picks(model(), strategy, 1, pending)]), start=2)


def test_the_liar_can_claim_the_best():
    assert follows(liar(np.max), picks(model(), {"name": "liar", "lie": "best"}, COUNT))


def test_incremental_ei_estimates_the_same_as_qei():
    points = picks(model(), {"name": "qei", "incremental": True}, COUNT)
    assert follows(QEI, points, tolerance=0.1)


@pytest.mark.parametrize("maximizer", ["adam", "cmaes", "random"])
def test_every_maximiser_finds_the_maximum(maximizer):
    strategy = {"name": "qei", "maximizer": maximizer, "samples": 1024, "steps": 10}
    assert follows(QEI, picks(model(), strategy, 2))


def test_a_joint_pair_is_the_best_pair():
    gp = Textbook(model())
    normals = norm.ppf(qmc.Sobol(2, rng=0).random(4096))

    def worth(pair):
        factor = np.linalg.cholesky(gp.covariance(pair) + 1e-9 * np.eye(2))
        return (gp.moments(pair)[0] + normals @ factor.T).max(-1).mean()

    best = max(worth(np.array([a, b])) for a in GRID[20:70:2] for b in GRID[20:70:2])
    joint, greedy = (
        worth(picks(model(), {"name": "qsr", "joint": joint, **MANY}, 2)) for joint in (True, False)
    )
    assert joint > best - 2e-3
    assert joint > greedy + 5e-3


@pytest.mark.parametrize(
    ("name", "j", "formula"),
    [
        (
            "ei",
            0.5,
            lambda mean, deviation, best: expected_improvement(mean, deviation, best + 0.5),
        ),
        ("pi", 0.2, lambda mean, deviation, best: norm.cdf((mean - best - 0.2) / deviation)),
        ("ucb", 3.0, lambda mean, deviation, best: mean + 3 * deviation),
    ],
)
def test_random_fill_spends_one_point_on_the_acquisition(name, j, formula):
    points = picks(model(), {"name": "random-fill", "acquisition": name, "j": j}, 101)
    assert follows(lambda gp, at, _: formula(*gp.moments(at), gp.best), points[:1], tolerance=1e-4)
    assert np.histogram(points[1:], bins=4, range=(0, 1))[0].min() > 12


def test_p_ts_proposes_where_the_maximum_is_likely_to_be():
    gp, rng = Textbook(model()), np.random.default_rng(0)
    draws = rng.multivariate_normal(gp.moments(GRID)[0], gp.covariance(GRID), 4000, method="eigh")
    edges = [0, 0.245, 0.335, 0.425, 0.515, 0.605, 1]
    expected = np.histogram(GRID[draws.argmax(-1)], edges)[0] / len(draws)
    found = np.histogram(picks(model(), "p-ts", 256), edges)[0] / 256
    assert np.abs(found - expected).max() < 0.07


def after_results(gp, row, reference, normals):
    """The means (fantasy, reference) and the covariance after a noisy result at `row`."""
    mean, deviation = gp.moments(row[None])
    before = gp.moments(reference)[0]
    after = gp.moments(reference, [row], mean + np.sqrt(deviation**2 + gp.noise))[0]
    means = before + normals[:, None] * (after - before)
    return means, gp.covariance(reference, [row])


def knowledge_gradient(gp, at):
    normals = norm.ppf((np.arange(24) + 0.5) / 24)
    return np.array([after_results(gp, row, GRID, normals)[0].max(-1).mean() for row in at])


def entropy_removed(gp, at):
    reference, normals = GRID[::4], norm.ppf((np.arange(8) + 0.5) / 8)
    inner, values = norm.ppf(qmc.Sobol(len(reference), rng=0).random(512)), []
    for row in at:
        means, covariance = after_results(gp, row, reference, normals)
        factor = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(reference)))
        winners = (means[:, None] + inner @ factor.T).argmax(-1)
        chances = np.array([np.bincount(w, minlength=len(reference)) for w in winners]) / 512
        values.append((chances * np.log(chances + 1e-12)).sum(-1).mean())
    return np.array(values)


@pytest.mark.parametrize(
    ("strategy", "formula", "tolerance"),
    [
        ({"name": "qkg", "samples": 128}, knowledge_gradient, 0.1),
        # qes draws its own plausible maximisers, and the formula here takes a grid.
        (
            {"name": "qes", "points": 24, "draws": 512, "samples": 8, "starts": 1},
            entropy_removed,
            0.3,
        ),
    ],
)
def test_looking_ahead_neither_exploits_nor_merely_explores(strategy, formula, tolerance):
    x = [0.02, 0.08, 0.14, 0.34, 0.38, 0.42, 0.46, 0.66, 0.7, 0.74, 0.78, 0.82]
    beliefs = known_model(x, [0, 0, 0, 3, 3, 3, 3, 0, 0, 0, 0, 0], lengthscale=0.2, noise=0.15)
    points = np.vstack([picks(beliefs, rival, 1) for rival in (strategy, "qsr", "qnipv")])
    values = formula(Textbook(beliefs), np.vstack([GRID[::2], points]))
    own, *others = (values.max() - values[-3:]) / np.ptp(values)
    assert own < tolerance < min(others)


def test_the_entropy_agrees_at_equal_plausible_maximisers():
    context, at = context_of(model()), GRID[5::15]
    options = {"samples": 16, "draws": 2048, "tau": 1e-3}
    reference = tensor(GRID[::4])
    entropy = Entropy(context.outlook(), reference, context.pending, 1, options, context.rng)
    expected = entropy_removed(Textbook(model()), at)
    ours = entropy.negated(tensor(at)[:, None]).numpy()
    assert ours - ours.mean() == pytest.approx(expected - expected.mean(), abs=np.ptp(expected) / 5)


def test_sobol_fills_the_strata_that_random_points_miss():
    def strata(name):
        return len(np.unique(np.floor(picks(model(), name, 57)[-32:] * 32)))

    assert strata("sobol") == 32
    assert strata("random") < 28
