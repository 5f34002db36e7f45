"""Parameters with `fidelity`: their full level is the real thing, and the others cheap evidence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bo_core import checks
from bo_core.records import Point, same_value


def levels(parameters: Mapping[str, Any]) -> tuple[Point, Point]:
    """The cheapest and the full level of each such entry in a `parameters` section."""
    cheap, full = {}, {}
    for name, entry in parameters.items():
        keys = entry.given() if isinstance(entry, checks.Definition) else entry
        if isinstance(keys, Mapping) and keys.get("fidelity"):
            ends = checks.listed(keys.get("choices")) or [keys.get("low"), keys.get("high")]
            cheap[name], full[name] = ends[0], ends[-1]
    return cheap, full


def is_at(level: Point, params: Point) -> bool:
    return all(same_value(params.get(name), value) for name, value in level.items())
