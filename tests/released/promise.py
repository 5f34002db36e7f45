"""What a release printed, and what it means to still offer it: keys may be added, and none lost."""

import inspect
import json
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"


def printed(name):
    """From the working folder, which the fixture `stored` has filled."""
    return json.loads(Path(f"{name}.json").read_text("utf-8"))


def assert_holds(now, then, place="", same_values=True):
    """Every key of `then` is in `now`, at any depth, with its value or else one of its kind."""
    if isinstance(then, dict):
        assert isinstance(now, dict) and then.keys() <= now.keys(), f"{place}: {now}"
        for key in then:
            assert_holds(now[key], then[key], f"{place}/{key}", same_values)
    elif isinstance(then, list):
        assert isinstance(now, list), place
        assert len(now) == len(then) or not same_values, place
        for index, pair in enumerate(zip(now, then, strict=False)):
            assert_holds(*pair, f"{place}/{index}", same_values)
    elif same_values:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then), place
    elif then is not None:
        assert isinstance(now, int | float if isinstance(then, int | float) else str), place


def assert_takes(function, call):
    """`function` takes the arguments of `call`, such as "a, b=, *, c=", by place and by name.

    An argument with `=` may be left out. Those after `*` go by name only.
    """
    signature = inspect.signature(function)
    by_place, _, by_name = (part.replace(",", " ").split() for part in call.partition("*"))
    names = [word.rstrip("=") for word in by_place]
    bound = signature.bind(*names).arguments
    assert [bound.get(name) for name in names] == names, f"{function}: the order has changed"
    every = {word.rstrip("=") for word in by_place + by_name}
    assert every <= signature.parameters.keys(), f"{function}: an argument is gone"
    signature.bind(**dict.fromkeys(every))
    signature.bind(**{word: None for word in by_place + by_name if not word.endswith("=")})
