"""A parameter that joined a campaign late takes its `default` in the trials from before.

Nothing is rewritten: the value is read from the revision that brought the parameter in, so a later
change of the default leaves history as it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from bo_core.records import Point, Value


@dataclass(frozen=True)
class LateParameter:
    """From `revision` on, `name` applies to the settings that meet `when`."""

    revision: int
    name: str
    default: Value
    when: Mapping[str, Any]

    def is_missing_from(self, point: Point) -> bool:
        return self.name not in point and all(
            name in point and point[name] in [wanted, *(wanted if isinstance(wanted, list) else ())]
            for name, wanted in self.when.items()
        )


def late_parameters(sections: Sequence[tuple[int, Mapping[str, Any]]]) -> list[LateParameter]:
    """From each revision's number and `parameters`, as written. The last is today's file."""
    found = []
    for (_, before), (revision, after) in pairwise(sections):
        for name, keys in after.items():
            if name not in sections[-1][1] or not _has_default(keys):
                continue
            when = keys.get("when") or {}
            is_new = name not in before or (before[name].get("when") or {}) != when
            if is_new and isinstance(when, dict):
                found.append(LateParameter(revision, name, keys["default"], when))
    return found


def with_defaults(point: Point, revision: int, late: Sequence[LateParameter]) -> Point:
    """A setting that was recorded under `revision`, with the parameters that came after it."""
    later = [parameter for parameter in late if parameter.revision > revision]
    # One default can bring another parameter into play.
    while first := next((p for p in later if p.is_missing_from(point)), None):
        point = point | {first.name: first.default}
    return point


def _has_default(keys: Any) -> bool:
    if not isinstance(keys, dict) or "default" not in keys:
        return False
    choices = keys.get("choices")
    return keys["default"] is not None or (isinstance(choices, list) and None in choices)
