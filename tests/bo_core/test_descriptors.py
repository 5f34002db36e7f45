"""Choices that are compared by descriptors or by their molecules."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import pdist, squareform
from scipy.stats import rankdata, zscore
from torch.testing import assert_close

from bo_core import Optimizer
from bo_core.errors import InputError
from bo_core.model.ard import ARDKernel
from bo_core.model.features import FeatureMap
from bo_core.model.kernel import Covariance
from bo_core.problem import molecules
from bo_core.problem.space import Space, parse_parameters

QUICK = {"samples": 4, "warmup": 12, "steps": 4}
NUMBERS = np.random.default_rng(0).normal(size=(6, 3))
SIX = {f"c{index}": row.tolist() for index, row in enumerate(NUMBERS)}
ALCOHOLS = {"ethanol": "CCO", "propanol": "CCCO", "butanol": "CCCCO", "benzene": "c1ccccc1"}


def parameter(**keys):
    return parse_parameters({"p": keys})["p"]


def distances(**keys):
    return parameter(**keys).likeness.distances[:-1, :-1]


def along_a_line(count):
    """Choices in no useful order, whose one descriptor is their place from 0 to 1."""
    return {f"c{i}": [i / (count - 1)] for i in np.random.default_rng(0).permutation(count)}


def test_distances_are_those_of_standardised_ranks_with_a_mean_of_one():
    expected = pdist(zscore(rankdata(NUMBERS, axis=0)), "sqeuclidean")
    assert_close(distances(descriptors=SIX), squareform(expected / expected.mean()))


def test_units_constant_columns_and_the_tables_form_do_not_matter():
    frame = pd.DataFrame(np.exp(NUMBERS) * [1e-9, 1, 1e9], index=list(SIX)).assign(
        constant=0.1, cas="64-17-5"
    )
    forms = [frame, frame.reset_index(), frame.rename_axis("p").reset_index().iloc[:, ::-1]]
    for form in [*forms, frame.to_dict("index")]:
        assert parameter(descriptors=form).choices == tuple(SIX)
        assert_close(distances(descriptors=form), distances(descriptors=SIX))


def test_a_choice_without_descriptors_is_as_far_from_the_others_as_is_usual():
    described = parameter(choices=[*SIX, "new"], descriptors=SIX)
    table = described.likeness.distances
    assert_close(table[:6, :6], distances(descriptors=SIX))
    assert_close(table[6, :6], table[7, :6])
    assert table[6, :6].mean() == pytest.approx(0.5 + 0.5 * 5 / 6)
    assert "3 descriptors (none for new)" in described.describe()


def test_molecules_are_apart_by_fingerprint_and_by_properties():
    from rdkit import Chem
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator

    generator = GetMorganGenerator(radius=2, fpSize=2**16)
    counts = [
        generator.GetCountFingerprintAsNumPy(Chem.MolFromSmiles(s)) for s in ALCOHOLS.values()
    ]
    expected = pdist(counts, lambda a, b: 1 - np.minimum(a, b).sum() / np.maximum(a, b).sum())
    table = molecules.properties([Chem.MolFromSmiles(s) for s in ALCOHOLS.values()])
    by_properties = pdist(zscore(rankdata(table[:, np.ptp(table, 0) > 0], axis=0)), "sqeuclidean")
    expected = (expected / expected.mean() + by_properties / by_properties.mean()) / 2
    assert_close(distances(smiles=ALCOHOLS), squareform(expected))


MANY = {
    f"{length} {end}": "C" * length + end
    for length in range(1, 11)
    for end in ("O", "N", "Cl", "C(=O)O", "c1ccccc1", "C#N")
}


def test_many_molecules_have_an_aspect_for_each_axis_and_a_dozen_count_for_little():
    assert len(parameter(smiles=MANY).likeness.aspects) == 7
    assert parameter(smiles=dict(list(MANY.items())[:12])).likeness.prior_weight < 0.1
    space = Space({"p": {"smiles": MANY}, "q": {"descriptors": SIX}})
    x = torch.tensor(space.encode(space.sample_points(10, 0)))
    kernel = ARDKernel("matern52", FeatureMap(space, x))
    theta = torch.tensor(np.random.default_rng(1).normal(0, 0.7, (2, 11)))
    expected = Covariance(kernel, theta).among(x)
    assert_close(kernel.at(theta).among(x), expected)
    assert_close(kernel.at(theta)(x, x), expected)
    draws = kernel.at(theta[:1].expand(1500, -1)).draw(np.random.default_rng(0), x)(x)
    assert_close(
        draws.T.cov() / expected[0, 0, 0], expected[0] / expected[0, 0, 0], atol=0.15, rtol=0
    )


def test_a_property_of_molecules_is_predicted_from_a_third_of_them():
    optimizer = Optimizer({"p": {"smiles": MANY}}, {"maximize": "y"})
    names = np.random.default_rng(0).permutation(list(MANY)).tolist()
    lengths = [int(name.split()[0]) for name in names]
    optimizer.tell([{"p": name} for name in names[:20]], lengths[:20])
    predicted = [row["y"].value for row in optimizer.predict([{"p": n} for n in names[20:]])]
    assert np.corrcoef(predicted, lengths[20:])[0, 1] > 0.85


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"smiles": ALCOHOLS | {"odd": "C1CC("}},
            "p.smiles: RDKit cannot read the SMILES of 'odd'",
        ),
        ({"smiles": ALCOHOLS | {"odd": "CC O"}}, "the SMILES of 'odd', 'CC O'"),
        ({"descriptors": {"a": [1, 2], "b": [1]}}, "Some choices have 1 numbers and some 2"),
        ({"descriptors": {"a": [1], "b": ["x"]}}, "Descriptor 1 of 'b' is 'x'"),
        ({"descriptors": SIX, "choices": ["C0", "C1"]}, "none of the choices"),
        ({"descriptors": SIX, "ordered": True}, "p.ordered"),
        ({"descriptors": SIX, "low": 0, "high": 1}, "'descriptors' does not go with a range"),
        ({"descriptors": [1, 2]}, "Give a table with a row for each choice"),
        ({"descriptors": pd.DataFrame({"name": ["a", "a"], "v": [1, 2]})}, "'a' has two rows"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parameter(**keys)


def test_without_rdkit_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    with pytest.raises(InputError, match=re.escape("pip install rdkit")):
        parameter(smiles=ALCOHOLS)
    assert parameter(descriptors=SIX).levels == 6


def described_kernel():
    """With a choice that has no descriptors, a retired one, and a setting that has none."""
    described = {"choices": [*SIX, "new"], "descriptors": SIX, "when": {"k": "a"}}
    space = Space({"x": {"low": 0, "high": 1}, "p": described, "k": {"choices": ["a", "b"]}})
    points = [{"p": choice, "k": "a"} for choice in (*SIX, "c0", "new", "retired")] + [{"k": "b"}]
    x = torch.tensor(space.encode([point | {"x": i / 10} for i, point in enumerate(points)]))
    theta = torch.tensor(np.random.default_rng(1).normal(0, 0.7, (3, 5)))
    return ARDKernel("matern52", FeatureMap(space, x)), x, theta


def test_the_fast_path_is_the_definition_and_both_are_the_formula():
    kernel, x, theta = described_kernel()
    fast, expected = kernel.at(theta), Covariance(kernel, theta).among(x)
    assert_close(fast.among(x), expected)
    assert_close(fast(x, x), expected)
    assert_close(kernel.gram(x)(theta).tril(), expected.tril())
    weight, scales = theta[:, 4].sigmoid(), theta[:, :2].exp()
    gap = weight * distances(descriptors=SIX)[0, 1] + 1 - weight
    r = (5 * (0.1**2 / scales[:, 0] ** 2 + gap / scales[:, 1] ** 2)).sqrt()
    assert_close(expected[:, 0, 1], theta[:, 3].exp() * (1 + r + r**2 / 3) * (-r).exp())


def test_function_draws_have_the_kernels_covariance():
    kernel, x, _ = described_kernel()
    given = kernel.at(
        torch.tensor([[2.0, 0.0, 0.0, 0.0, 2.0]], dtype=torch.float64).expand(1500, -1)
    )
    values = given.draw(np.random.default_rng(0), x)(x)
    assert_close(values.T.cov(), given.pick([0]).among(x)[0], atol=0.13, rtol=0)


def test_the_weights_prior_grows_with_the_number_of_choices():
    weights = [parameter(descriptors=along_a_line(n)).likeness.prior_weight for n in (4, 25, 100)]
    assert weights == pytest.approx([4 / 29, 0.5, 0.8])


def test_a_choice_that_is_added_later_is_judged_by_its_likeness():
    line = along_a_line(30)
    first = Optimizer({"p": {"descriptors": line}}, {"maximize": "y"}, model=QUICK)
    tried = [{"p": choice} for choice in list(line)[:16]]
    values = [line[point["p"]][0] for point in tried]
    first.tell(tried, values)
    first.ask(1)
    assert first.last_batch.model.theta["y"]["descriptors p"].value > 0.6
    added = {"descriptors": line | {"low": [0.11], "high": [0.89]}}
    later = Optimizer({"p": added}, {"maximize": "y"}, model=QUICK)
    later.tell(tried, values)
    predicted = [each["y"].value for each in later.predict([{"p": "low"}, {"p": "high"}])]
    assert predicted == pytest.approx([0.11, 0.89], abs=0.12)


def test_the_initial_design_spreads_over_the_descriptors():
    # Three points at random would meet all three families of ten with a chance of a quarter.
    families = {f"c{i}": np.eye(3)[i // 10].tolist() for i in range(30)}
    for seed in range(12):
        points = Optimizer({"p": {"descriptors": families}}, {"maximize": "y"}, seed=seed).ask(3)
        assert len({int(point["p"][1:]) // 10 for point in points}) == 3
