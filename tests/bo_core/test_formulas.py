import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bo_core import InputError
from bo_core.problem.formulas import parse_comparisons, parse_formula

VALUES = {"a": 2.0, "b": 3.0, "yield": 80.0, "T [°C]": 5.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 2", 8),
        ("-a**2", -4),
        ("2^a^b", 256),
        ("a - b - 1", -2),
        ("a / b / 2", 1 / 3),
        ("yield - 1e1*`T [°C]`", 30),
        ("max(a, b, 1) + abs(-a) + log(exp(1))", 6),
        ("T [°C]", 5),
        ("log(a - b)", None),
        ("a / 0", None),
        ("9**9**9**a", None),
        ("a + missing", None),
    ],
)
def test_values(text, value):
    assert parse_formula(text, ()).value(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    "name", ["yield (%)", "Efficiency [%]", "val loss", "time (s)", "<b>x</b>"]
)
def test_a_column_header_is_a_name(name):
    assert parse_formula(name, ()).names == (name,)


@pytest.mark.parametrize(
    "text",
    [
        "(a - 5**2",
        "a +",
        "sqr(a)",
        "__import__('os')",
        "2 a",
        "abs(a, b)",
        "",
        "(" * 60 + "a" + ")" * 60,
        "a+" * 300 + "a",
    ],
)
def test_mistakes_are_refused(text):
    with pytest.raises(InputError):
        parse_formula(text, ())


def test_comparisons_become_slacks():
    lower, upper = parse_comparisons("1 < a - b/2 ≤ 4", ())
    assert (lower.relation, lower.slack.linear()) == (">", ({"a": 1, "b": -0.5}, -1))
    assert (upper.relation, upper.slack.linear()) == (">=", ({"a": -1, "b": 0.5}, 4))
    assert parse_comparisons("a * b <= 1", ())[0].slack.linear() is None


sums = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("-{}".format, inner)
    ),
    max_leaves=8,
)


@given(sums)
def test_agrees_with_python(text):
    formula, truth = parse_formula(text, ()), eval(text, dict(VALUES))
    assert formula.value(VALUES) == pytest.approx(truth)
    if form := formula.linear():
        assert math.fsum(k * VALUES[n] for n, k in form[0].items()) + form[1] == pytest.approx(
            truth
        )


@given(st.text("ab1.e+-*/^()`<=, ", max_size=12))
def test_any_text_parses_or_is_refused(text):
    try:
        comparisons = parse_comparisons(text, ())
    except InputError as error:
        assert error.message
    else:
        assert all(comparison.slack.names for comparison in comparisons)
