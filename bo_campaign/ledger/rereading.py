"""Recorded trials as they read under the edits that the campaign file has had since.

Nothing stored is rewritten. Three kinds of edit reach back:

- A parameter that joins late takes its `default` in the trials from before. That follows the file
  until a trial is recorded or changed under it, and then it stays.
- A choice that is replaced by another spelling of itself, as `thf` by `THF`, takes that spelling.
- A word under `outcomes` stands for the number that it was last given.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from bo_campaign.record.trial import Trial
from bo_campaign.wording import fold
from bo_core.records import Point, Typed, Value

Version = tuple[int, Mapping[str, Any]]
"""The number of a revision, and its file as plain data."""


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


class Rereading:
    """What the `versions` of a file, oldest first, make of its trials.

    Under the `idle` ones no trial was recorded or changed. With `settings` false, only the words
    are read anew.
    """

    def __init__(
        self, versions: Sequence[Version], idle: Collection[int] = (), settings: bool = True
    ) -> None:
        sections = [(number, data["parameters"]) for number, data in versions if settings]
        self.late = list(_late_parameters([one for one in sections if one[0] not in idle]))
        self._respellings = list(_respellings(sections))
        self._words = {
            (name, fold(word)): number
            for _, data in versions
            for name, entry in (data.get("outcomes") or {}).items()
            for word, number in ((entry or {}).get("words") or {}).items()
        }

    def __bool__(self) -> bool:
        return bool(self.late or self._respellings or self._words)

    def trial(self, trial: Trial, revision: int) -> Trial:
        """A trial whose batch was made under that revision."""
        return replace(
            trial,
            params=self._setting(trial.params, revision),
            planned=self._setting(trial.planned, revision),
            outcomes={name: self._outcome(name, y) for name, y in trial.outcomes.items()},
        )

    def _outcome(self, name: str, value: float) -> float:
        if isinstance(value, Typed) and (key := (name, fold(value.text))) in self._words:
            return Typed(self._words[key], value.text)
        return value

    def _setting(self, point: Point, revision: int) -> Point:
        later = [parameter for parameter in self.late if parameter.revision > revision]
        point = self._respelt(point)
        # One default can bring another parameter into play.
        while first := next((p for p in later if p.is_missing_from(point)), None):
            point = self._respelt(point | {first.name: first.default})
        return point

    def _respelt(self, point: Point) -> Point:
        for name, old, new in self._respellings:
            if point.get(name) == old:
                point = point | {name: new}
        return point


def _late_parameters(sections: Sequence[Version]) -> Iterator[LateParameter]:
    for (_, before), (revision, after) in pairwise(sections):
        for name, keys in after.items():
            if name not in sections[-1][1] or not _has_default(keys):
                continue
            when = keys.get("when") or {}
            is_new = name not in before or (before[name].get("when") or {}) != when
            if is_new and isinstance(when, dict):
                yield LateParameter(revision, name, keys["default"], when)


def _respellings(sections: Sequence[Version]) -> Iterator[tuple[str, str, str]]:
    """A parameter, a choice that went, and the one that came in its place and looks the same."""
    for (_, before), (_, after) in pairwise(sections):
        for name in before.keys() & after.keys():
            old, new = _texts(before[name]), _texts(after[name])
            for gone in old - new - _texts(sections[-1][1].get(name)):
                twins = [choice for choice in new - old if _loosely(choice) == _loosely(gone)]
                if len(twins) == 1:
                    yield name, gone, twins[0]


def _texts(keys: Any) -> set[str]:
    choices = keys.get("choices") if isinstance(keys, dict) else None
    return {one for one in choices if isinstance(one, str)} if isinstance(choices, list) else set()


def _loosely(choice: str) -> str:
    return fold(choice).replace(" ", "")


def _has_default(keys: Any) -> bool:
    if not isinstance(keys, dict) or "default" not in keys:
        return False
    choices = keys.get("choices")
    return keys["default"] is not None or (isinstance(choices, list) and None in choices)
