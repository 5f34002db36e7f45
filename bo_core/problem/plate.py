"""The sections `plate` and `controls`: what is in every batch, and where each setting goes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from string import ascii_uppercase
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from bo_core import checks
from bo_core.checks import Definition, OneOrMore, Positive
from bo_core.errors import InputError, KeyPath
from bo_core.records import Point

if TYPE_CHECKING:
    from bo_core.problem.space import Space

ROW_NAMES = [*ascii_uppercase, "AA", "AB", "AC", "AD", "AE", "AF"]
MAX_COLUMNS = 48
Controls = Annotated[OneOrMore[dict[str, Any]], Field(max_length=len(ROW_NAMES) * MAX_COLUMNS)]


class PlateDefinition(Definition):
    example = "{rows: 4, columns: 6}"
    rows: Positive = Field(le=len(ROW_NAMES), description="They are named A, B, …")
    columns: Positive = Field(le=MAX_COLUMNS, description="They are numbered from 1.")
    controls: OneOrMore[dict[str, Any]] = Field(
        [], description="Settings that are on every plate. Each may name only some parameters."
    )


@dataclass(frozen=True)
class PlatePlace:
    """Where one setting goes: a well for each replicate. The first is at `row` and `column`."""

    row: int
    column: int
    wells: tuple[str, ...]

    @property
    def groups(self) -> list[tuple[bool | str, int]]:
        """The plate, row and column that it shares settings with, each by its word in `shared`."""
        return [(True, 0), ("row", self.row), ("column", self.column)]


@dataclass(frozen=True)
class Control:
    """A standing setting: the `values` that it names, its place, and its proposals' reason."""

    values: Point
    place: PlatePlace
    reason: str

    def setting(self, space: Space, like: np.ndarray) -> Point | None:
        return _control_setting(space, self.values, like)


def _control_setting(space: Space, values: Point, like: np.ndarray) -> Point | None:
    """The valid setting with a control's `values`, in a place that holds `like` (D,).

    A parameter that neither gives takes its default, or its middle value, or its first choice, as
    nearly as the limits allow. That is the same in every batch.
    """
    named = {n: v for n, v in values.items() if np.isnan(like[space.column(n)])}
    like = np.where(np.isnan(like), space.partial(named), like)
    row = space.nearest_valid(space.usual, like, required=values)
    return None if row is None else space.decode(row) | named


def _checked_controls(
    sections: Mapping[KeyPath, object], space: Space
) -> Iterator[tuple[Point, str, KeyPath]]:
    """Each control's values, reason and place in the file."""
    given = [
        (values, (*path, index))
        for path, section in sections.items()
        for index, values in enumerate(checks.parse(Controls, section or [], path))
    ]
    for number, (values, path) in enumerate(given, 1):
        point = space.admitted(values, path)
        for name in point:
            if space.parameters[name].shared is True or space.parameters[name].measured:
                raise InputError(
                    f"'{name}' is the same for a whole plate or batch, so a control takes its "
                    "value. Remove it here.",
                    (*path, name),
                )
        if _control_setting(space, point, space.partial({})) is None:
            raise InputError("No valid setting has these values. Change one.", path)
        yield point, "control" if len(given) == 1 else f"control {number}", path


def parse_controls(section: object, space: Space, replicates: int) -> tuple[Control, ...]:
    """Those of a campaign that has no plate."""
    place = PlatePlace(0, 0, ("",) * replicates)
    controls = _checked_controls({("controls",): section}, space)
    return tuple(Control(values, place, reason) for values, reason, _ in controls)


def well_name(row: int, column: int) -> str:
    """`well_name(0, 0)` is A1."""
    return f"{ROW_NAMES[row]}{column + 1}"


def well_position(well: str) -> tuple[int, int]:
    """The row and the column, from 0: `well_position("B3")` is (1, 2)."""
    letters = well.rstrip("0123456789")
    return ROW_NAMES.index(letters), int(well[len(letters) :]) - 1


def is_control(reason: str) -> bool:
    """Whether a proposal or a trial with this reason is a standing control."""
    return reason.rstrip("0123456789") in ("control", "control ")


class Plate:
    """A batch as `rows` × `columns` wells. `places` are those for new settings, in filling order.

    Wells fill row by row, or column by column if only columns share settings. Controls take the
    last wells of the first such line that suits them, and so the same wells on every plate.
    """

    def __init__(
        self, section: object, space: Space, replicates: int = 1, controls: object = ()
    ) -> None:
        given = checks.parse(PlateDefinition, section, ("plate",))
        self.rows, self.columns, self._space = given.rows, given.columns, space
        lines = self._lines(replicates)
        self.controls: list[Control] = []
        sections: dict[KeyPath, object] = {
            ("plate", "controls"): given.controls,
            ("controls",): controls,
        }
        for values, reason, path in _checked_controls(sections, space):
            free = (p for line in lines for p in reversed(line) if self._suits(values, p))
            if (place := next(free, None)) is None:
                raise InputError("The plate has no room for this control. Remove one.", path)
            self.controls.append(Control(values, place, reason))
        taken = {control.place for control in self.controls}
        self.places = [place for line in lines for place in line if place not in taken]
        if not self.places:
            raise InputError(
                "No well is left for a new setting. Use fewer controls or replicates.", ("plate",)
            )

    @property
    def capacity(self) -> int:
        """The settings on a full plate, controls included."""
        return len(self.places) + len(self.controls)

    def describe(self) -> str:
        last = well_name(self.rows - 1, self.columns - 1)
        return f"{self.rows} rows of {self.columns} wells, A1 to {last}"

    def _lines(self, replicates: int) -> list[list[PlatePlace]]:
        scopes = {parameter.shared for parameter in self._space.parameters.values()}
        if replicates > 1 and {"row", "column"} <= scopes:
            raise InputError(
                "Rows and columns both share settings, so no two wells can hold the same. "
                "Remove `replicates`.",
                ("replicates",),
            )
        rows, columns = range(self.rows), range(self.columns)
        if "column" in scopes and "row" not in scopes:
            lines = [[(row, column) for row in rows] for column in columns]
        elif "row" in scopes or self.columns % replicates == 0:
            lines = [[(row, column) for column in columns] for row in rows]
        else:
            lines = [list(product(rows, columns))]  # Replicates may run on into the next row.
        return [
            [
                PlatePlace(
                    *line[start], tuple(well_name(*w) for w in line[start : start + replicates])
                )
                for start in range(0, len(line) - replicates + 1, replicates)
            ]
            for line in lines
        ]

    def _suits(self, values: Point, place: PlatePlace) -> bool:
        """Whether the place is free, and no control in its row or column wants other values."""
        for other in self.controls:
            common = {scope for scope, _ in set(place.groups) & set(other.place.groups)}
            if other.place == place or any(
                self._space.parameters[name].shared in common and other.values[name] != value
                for name, value in values.items()
                if name in other.values
            ):
                return False
        return True


def parse_plate(
    section: object, space: Space, replicates: int, controls: object = ()
) -> Plate | None:
    if section is not None:
        return Plate(section, space, replicates, controls)
    for name, parameter in space.parameters.items():
        if isinstance(parameter.shared, str):
            raise InputError(
                f"There is no plate to have a {parameter.shared}. "
                "Add `plate: {rows: 4, columns: 6}`, or write `shared: true`.",
                ("parameters", name, "shared"),
            )
    return None
