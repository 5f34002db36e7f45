"""Filling a batch place by place, so that its plate, rows and columns share their settings."""

from __future__ import annotations

from collections import deque
from typing import Literal

import numpy as np

from bo_core.problem import Problem
from bo_core.problem.plate import Control, PlatePlace
from bo_core.records import Point, Proposal
from bo_core.search.available import AvailablePoints

Spread = Literal["always", "at first", "never"]

_RIVALS = 64


class BatchFilling(AvailablePoints):
    """The points that may go in the next of a batch's `count` places, controls included.

    The first point of a plate, row or column fixes the settings that it shares. But a model that
    has seen one temperature has no reason to try another. So with `spread`, those settings follow
    a design of their own: "always", or "at first", until 2·d + 1 values of d of them are tried.
    A batch without a plate counts as one plate.
    """

    def __init__(
        self,
        problem: Problem,
        earlier: np.ndarray,
        rng: np.random.Generator,
        at: Point,
        count: int,
        spread: Spread,
    ) -> None:
        super().__init__(problem.space, earlier, rng, at)
        self._plate, self._spread, self._at = problem.plate, spread, self.like
        parameters = self.space.parameters.values()
        self._scopes = {
            scope: np.array([parameter.shared == scope for parameter in parameters])
            for scope in (True, "row", "column")
        }
        self._binds_controls = self.space.shared | self.space.measured | self.space.fidelity
        self._pins: dict[tuple[bool | str, int], np.ndarray] = {}
        self._filled: list[PlatePlace] = []
        self._dead_ends: set[bytes] = set()
        self.controls = list(problem.controls[: max(count - 1, 0)])
        places = [PlatePlace(0, 0, ("",) * problem.replicates)] * count
        if self._plate is not None:
            places = self._plate.places
        self._places = deque(places[: count - len(self.controls)])
        self._unsettled = list(self.controls)
        for control in self.controls:
            self._pin(control.place, self.space.partial(control.values))

    @property
    def vacancies(self) -> int:
        return len(self._places)

    @property
    def alike(self) -> int:
        if (self.space.shared & ~self.held).any():
            return 1
        likes = (self._like_at(place).tobytes() for place in self._places)
        other = (index for index, like in enumerate(likes) if like != self.like.tobytes())
        return max(next(other, self.vacancies), 1)

    def is_open(self, x: np.ndarray) -> np.ndarray:
        """Nor may a point fix shared settings under which a control cannot be run."""
        is_open = super().is_open(x)
        if not self._places or not (self.space.is_limited or self.space.size):
            return is_open
        for control in self._unsettled:
            common = set(control.place.groups) & set(self._places[0].groups)
            columns = np.any([self._scopes[scope] for scope, _ in common], axis=0) & ~self.held
            # A control that is ruled out already has nothing left to ask for.
            if columns.any() and self._setting_of(control) is not None:
                is_open[is_open] = self._leaves_room(control, x[is_open], columns)
        return is_open

    def _leaves_room(self, control: Control, x: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For which rows (m, D) the control has a valid setting with their `columns` (D,)."""
        space, named = self.space, self.space.partial(control.values)
        shared = np.where(self._binds_controls, self._like_at(control.place), np.nan)
        like = np.where(np.isnan(shared), named, shared)
        if space.listing is not None:
            possible = set(space.keys(space.listing[space.agrees(space.listing, like)] * columns))
            return np.array([key in possible for key in space.keys(x * columns)], dtype=bool)
        held, found = columns | ~np.isnan(like), np.zeros(len(x), dtype=bool)
        for others in (space.usual, x):
            rows = np.where(columns, x, np.where(np.isnan(like), others, like))
            found |= space.valid(space.snap(rows, held))
        return found

    def start(self, first: Point | None = None) -> bool:
        """Go to the first place. Returns whether the setting `first` was taken for it."""
        if first is not None:
            row = self.space.encode([first])[0]
            for place in self._places:
                self.like = self._like_at(place)
                if self.allows(row):
                    self._places.remove(place)
                    self._places.appendleft(place)
                    self.take(row)
                    return True
        self._advance()
        return False

    def take(self, row: np.ndarray) -> None:
        super().take(row)
        self._filled.append(self._places.popleft())
        self._pin(self._filled[-1], row)
        self._advance()

    def placed(self, proposals: list[Proposal]) -> list[tuple[PlatePlace, Proposal]]:
        """The chosen points' `proposals` with their places, and after them the controls."""
        placed = list(zip(self._filled, proposals, strict=True))
        for control in self.controls if placed else ():
            if (setting := self._setting_of(control)) is not None:
                placed.append((control.place, Proposal(setting, control.reason)))
                self._pin(control.place, self.space.encode([setting])[0])
        return placed

    def _setting_of(self, control: Control) -> Point | None:
        like = self._like_at(control.place)
        like = np.where(self._binds_controls, like, np.nan)
        return control.setting(self.space, like)

    def _like_at(self, place: PlatePlace) -> np.ndarray:
        like = self._at
        for group in place.groups:
            like = np.where(np.isnan(like), self._pins.get(group, np.nan), like)
        return like

    def _pin(self, place: PlatePlace, row: np.ndarray) -> None:
        """Fix those shared settings of the place that are still free, and not NaN in `row`."""
        for group in place.groups:
            pins = self._pins.get(group, np.nan)
            self._pins[group] = np.where(self._scopes[group[0]] & np.isnan(pins), row, pins)

    def _advance(self) -> None:
        """Go on to the next place that some point is left for."""
        while self._places:
            before, place = self.like, self._places[0]
            self.like = self._like_at(place)
            for columns in self._scopes.values():
                if (design := self._design(columns & ~self.held)) is not None:
                    self._pin(place, design)
                    self.like = self._like_at(place)
            self._reserve_controls()
            is_new = self.space.size or before.tobytes() != self.like.tobytes()
            if self._plate is None or not is_new or self._has_room():
                return
            self._places.popleft()

    def _has_room(self) -> bool:
        if self.like.tobytes() not in self._dead_ends and not len(self.sample(1)):
            self._dead_ends.add(self.like.tobytes())
        return self.like.tobytes() not in self._dead_ends

    def _reserve_controls(self) -> None:
        """Once a control's setting is known, it counts as used: no other well repeats it."""
        for control in list(self._unsettled):
            if not np.isnan(self._like_at(control.place)[self.space.shared]).any():
                self._unsettled.remove(control)
                if (setting := self._setting_of(control)) is not None:
                    self.reserve(self.space.encode([setting])[0])

    def _design(self, columns: np.ndarray) -> np.ndarray | None:
        """Values for these `columns` (D,), far from those tried and from the ranges' ends."""
        if self._spread == "never" or not columns.any():
            return None
        tried, counts = np.unique(np.round(self.used * columns, 10), axis=0, return_counts=True)
        at_first = self._spread == "at first"
        if at_first and len(tried) > 2 * columns.sum():
            return None
        if not len(rivals := self.sample(_RIVALS)):
            return None
        distances = self.distances(rivals * columns, tried)
        if at_first and distances.min(-1, initial=1.0).max() < 1e-8:
            return None
        crowding = (distances + 1e-6) ** -6.0 @ (counts / counts.mean() if len(tried) else counts)
        for column, parameter in enumerate(self.space.parameters.values()):
            if columns[column] and parameter.choices is None:
                margin = 0.5 - abs(rivals[:, column] - 0.5) + 0.5 / (parameter.levels or 1e3)
                crowding += (3 * margin) ** -6.0
        return np.where(columns, rivals[crowding.argmin()], np.nan)
