import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_core.analysis.sums import Sums
from bo_core.problem.space import Space

PART = {"low": 0, "high": 100}


def test_the_other_parts_keep_their_proportions():
    sums = Sums(Space(dict.fromkeys("abcdt", PART), ["a + b + c + d == 100"]))
    centre = {"a": 40, "b": 45, "c": 15, "d": 0, "t": 7}
    (point,) = sums.varied(centre, [{"a": 80}])
    assert point == pytest.approx({"a": 80, "b": 15, "c": 5, "d": 0, "t": 7})
    assert sums.varied(centre, [{"t": 50}]) == [centre | {"t": 50}]
    (point,) = sums.varied(centre, [{"a": 70}], fixed=["c"])
    assert point == pytest.approx({"a": 70, "b": 15, "c": 15, "d": 0, "t": 7})


def test_a_part_stops_at_its_bound_and_an_impossible_sum_gives_nothing():
    parts = {"a": PART, "b": {"low": 10, "high": 30}, "c": {"low": 0, "high": 60}}
    sums = Sums(Space(parts, ["a + b + c == 100"]))
    points = sums.varied({"a": 50, "b": 25, "c": 25}, [{"a": a} for a in (5, 20, 85, 95)])
    assert points[0] is None and points[3] is None
    assert points[1] == pytest.approx({"a": 20, "b": 30, "c": 50})
    assert points[2] == pytest.approx({"a": 85, "b": 10, "c": 5})


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(35, 90), st.integers(1, 3)), min_size=3))
def test_a_weighted_sum_is_kept_whenever_it_can_be(parts):
    low, high, weights = np.array(parts[:6]).T
    names, total = "abcdef"[: len(low)], (low + high) @ weights / 2
    ranges = {n: {"low": int(a), "high": int(b)} for n, a, b in zip(names, low, high, strict=True)}
    formula = " + ".join(f"{w} * {n}" for w, n in zip(weights, names, strict=True))
    space, values = Space(ranges, [f"{formula} == {total}"]), np.linspace(low[0], high[0], 7)
    points = Sums(space).varied(space.sample_points(1)[0], [{"a": a} for a in values.tolist()])
    for a, point in zip(values, points, strict=True):
        rest = total - a * weights[0]
        if low[1:] @ weights[1:] <= rest <= high[1:] @ weights[1:]:
            row = np.array([point[name] for name in names])
            assert row[0] == a and row @ weights == pytest.approx(total)
            assert (low - 1e-9 <= row).all() and (row <= high + 1e-9).all()
        else:
            assert point is None
