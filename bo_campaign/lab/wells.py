"""Wells for settings that no strategy placed: the user's own recipes, repeats and retries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from bo_campaign.record.trial import Trial
from bo_core.problem import Problem
from bo_core.problem.plate import well_name, well_position
from bo_core.records import Point, Proposal

_Group = tuple[bool | str, int]


class PlateFilling:
    """One plate as it fills up. It starts with the `trials` on it, or else with its controls.

    A setting goes only where its plate, its row and its column share no other values.
    """

    def __init__(self, problem: Problem, trials: Sequence[Trial] = ()) -> None:
        assert problem.plate is not None
        self._plate, self._space = problem.plate, problem.space
        wells = product(range(self._plate.rows), range(self._plate.columns))
        self._free = dict.fromkeys(well_name(*well) for well in wells)
        self._shared: dict[_Group, Point] = defaultdict(dict)
        self._controls = [] if trials else self._plate.controls
        for trial in trials:
            if trial.well:
                self._take(trial.well, trial.params)
        for control in self._controls:
            for well in control.place.wells:
                self._take(well, control.values)

    def place(self, point: Point) -> str | None:
        """The well that the setting now has, or None if none suits it."""
        wanted = {scope: self._part(point, scope) for scope in (True, "row", "column")}
        best, most = None, -1
        for well in self._free:
            pairs = [(wanted[group[0]], self._shared[group]) for group in _groups(well)]
            if all(
                held.get(name, value) == value for own, held in pairs for name, value in own.items()
            ):
                # A row that has this value already leaves the empty rows to other values.
                matches = sum(len(own.keys() & held.keys()) for own, held in pairs)
                if matches > most:
                    best, most = well, matches
                if matches == sum(map(len, wanted.values())):
                    break
        if best:
            self._take(best, point)
        return best

    def controls(self) -> list[Proposal]:
        """The controls, with the values that their wells share. Call it once all are placed."""
        proposals = []
        for control in self._controls:
            held: Point = {}
            for group in control.place.groups:
                held |= self._shared[group]
            point = control.setting(self._space, self._space.partial(held))
            if point is None:
                continue
            point |= {name: value for name, value in held.items() if name in point}
            for well in control.place.wells:
                self._take(well, point)
                proposals.append(Proposal(point, control.reason, well=well))
        return proposals

    def _part(self, point: Point, scope: bool | str) -> Point:
        parameters = self._space.parameters
        return {
            name: value
            for name, value in point.items()
            if name in parameters and parameters[name].shared == scope
            if not parameters[name].measured
        }

    def _take(self, well: str, point: Point) -> None:
        self._free.pop(well, None)
        for group in _groups(well):
            self._shared[group] |= self._part(point, group[0])


def _groups(well: str) -> list[_Group]:
    row, column = well_position(well)
    return [(True, 0), ("row", row), ("column", column)]
