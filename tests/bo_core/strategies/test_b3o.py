import numpy as np
import pytest
import torch

from bo_core.acquisition.outlook import Score
from bo_core.search.peaks import Landscape
from bo_core.search.slices import slice_samples
from tests.bo_core.strategies.support import context_of, known_model, picks, tensor

CENTRES = np.array([[0.2, 0.25], [0.8, 0.75], [0.2, 0.8], [0.75, 0.2]])


def bumps(x, centres, width=0.11):
    return np.exp(-((x[:, None] - centres) ** 2).sum(-1) / (2 * width**2)).sum(-1)


def surface(count):
    axis = np.linspace(0, 1, 9)
    x = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return known_model(x, bumps(x, CENTRES[:count]), lengthscale=0.35)


def test_long_chains_follow_the_acquisition_above_its_minimum():
    maximiser = context_of(known_model([0.1, 0.9], [0, 1])).maximiser
    score = Score(lambda x: (torch.sin(9 * x) + x - 7).reshape(1, -1), log_positive=False)
    x, _ = Landscape(maximiser, score).samples(0.0, 60_000, 10**9)
    grid = np.linspace(0, 1, 2000)
    density = np.sin(9 * grid) + grid
    expected = (density - density.min()).reshape(20, -1).sum(-1)
    found = np.histogram(x, bins=20, range=(0, 1))[0]
    assert np.abs(found / found.sum() - expected / expected.sum()).max() < 0.004


def test_a_raised_level_gathers_samples_and_rejections_end_the_run():
    rng = np.random.default_rng(0)

    def propose(count):
        x = rng.random((count, 1))
        return x, x[:, 0]

    def run(c, rejections):
        return slice_samples(propose, np.sqrt(rng.random(200)), c, 20_000, rejections, rng)[0]

    assert run(0.0, 10**9).mean() == pytest.approx(2 / 3, abs=0.01)
    assert run(0.85, 10**9).mean() > 0.85
    assert len(run(0.85, 4_000)) < 2_000


@pytest.mark.parametrize("ascent", [True, False])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_one_point_for_each_clear_peak(count, ascent):
    points = picks(surface(count), {"name": "b3o", "ascent": ascent}, 10)
    assert len(points) == count
    gaps = np.linalg.norm(points[:, None] - CENTRES[:count], axis=-1)
    assert gaps.min(0).max() < 0.06


def test_limits_on_the_size_of_the_batch():
    assert len(picks(surface(4), "b3o", 2)) == 2
    assert len(picks(surface(1), {"name": "b3o", "min_size": 3}, 10)) == 3
    assert len(picks(surface(4), {"name": "b3o", "keep_weight": 0.7}, 10)) == 3
    assert len(picks(surface(4), {"name": "b3o", "min_weight": 0.6}, 10)) == 1
    assert len(picks(surface(4), {"name": "b3o", "min_distance": 0.2}, 10)) == 1


def test_a_flat_score_has_no_peaks():
    maximiser = context_of(known_model([0.1, 0.9], [0, 1])).maximiser
    flat = Score(lambda x: 0 * x.reshape(1, -1), log_positive=False)
    assert Landscape(maximiser, flat).peaks(0.85, True, 10) == []


def test_fifty_dimensions():
    x = np.random.default_rng(0).random((30, 50))
    beliefs = known_model(x, x[:, :5].sum(-1), lengthscale=2.0)
    bound = context_of(beliefs).incumbents.outlook().at
    points = picks(beliefs, "b3o", 10)
    assert bound(tensor(points)).upper_bound(2).min() > bound(tensor(x)).upper_bound(2).max()
