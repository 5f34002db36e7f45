"""Another tool's runs, as a table whose rows have curves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bo_campaign.record.entry import Entry
from bo_campaign.record.trial import CurveStep
from bo_campaign.sheets.sheet import MAX_SHEET_ROWS
from bo_campaign.tables import Table
from bo_campaign.tables.cells import MAX_CELLS, Cell
from bo_core.errors import InputError, suggest
from bo_core.problem.goal import Goal
from bo_core.records import Result, Value, as_scalar

MAX_POINTS = 2_000_000
"""Of all curves together."""

Curve = Sequence[tuple[int, float]]
"""Steps as the other tool numbers them, and their values, in order."""


@dataclass(frozen=True)
class PastRun:
    """`label` finds it in its own tool. `cells` and `curves` go by the names of columns.

    With `counted`, its curves number their steps as boflow does. Runs with one `original` show
    the same trial, as those of a copied or restored campaign can, and count once.
    """

    label: str
    cells: Mapping[str, Value]
    curves: Mapping[str, Curve] = field(default_factory=dict)
    counted: bool = False
    original: str = ""


@dataclass
class Store(Table):
    """`runs` go by the rows' `numbers`. `directions` are those of Optuna's values, by column."""

    name: str = ""
    runs: dict[int, PastRun] = field(default_factory=dict)
    directions: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, title: str, numbered: Iterable[tuple[int, PastRun]]) -> Store:
        runs: dict[int, PastRun] = {}
        header: dict[str, None] = {}
        points, seen = 0, set()
        for number, run in numbered:
            if run.original and run.original in seen:
                continue
            seen.add(run.original)
            runs[number] = run
            header |= dict.fromkeys(run.cells)
            points += sum(map(len, run.curves.values()))
            check_size(title, len(runs), points, len(runs) * len(header))
        if not runs:
            raise InputError(f"{title}: it has no trials. Name another with --name.")
        rows = [[_cell(run.cells.get(name, "")) for name in header] for run in runs.values()]
        return cls(Path(), list(header), rows, list(runs), name=title, runs=runs)

    @property
    def title(self) -> str:
        return self.name

    @property
    def source(self) -> str:
        return self.name

    def place(self, row: int, column: int | None = None) -> str:
        place = f"{self.title}, {self.runs[self.numbers[row]].label}"
        return place if column is None else f"{place} ({self.header[column]})"

    def with_curve(
        self, entry: Entry, row: int, columns: Mapping[str, int], goal: Goal, take: str
    ) -> Entry:
        """A row's entry, with its origin and the steps of the outcomes in `columns`."""
        run = self.runs[self.numbers[row]]
        curve, outcomes = self._curve(run, columns), entry.numbers
        # Optuna and boflow state a trial's result. MLflow only knows the last step.
        if take == "best" and outcomes and not (self.directions or run.counted):
            results = [Result(dict(entry.params), outcomes | step.outcomes) for step in curve]
            outcomes = next((dict(results[i].outcomes) for i in goal.best(results)), outcomes)
        return replace(entry, outcomes=outcomes, curve=curve, reason=f"{entry.reason}, {run.label}")

    def _curve(self, run: PastRun, columns: Mapping[str, int]) -> list[CurveStep]:
        """The n-th report is step n, as it would be if boflow had run the script."""
        reports: dict[tuple[int, int], dict[str, float]] = {}
        for name, column in columns.items():
            seen: Counter[int] = Counter()  # A script that gives no step logs all at step 0.
            for step, value in run.curves.get(self.header[column], ()):
                seen[step] += 1
                report = reports.setdefault((step, seen[step]), {})
                if math.isfinite(value):
                    report[name] = value
        return [
            CurveStep(key[0] if run.counted else number, reports[key])
            for number, key in enumerate(sorted(reports), 1)
            if reports[key]
        ]


def check_size(title: str, runs: int, points: int, cells: int = 0) -> None:
    for count, limit, noun in (
        (runs, MAX_SHEET_ROWS, "trials"),
        (points, MAX_POINTS, "points on its curves"),
        (cells, MAX_CELLS, "values"),
    ):
        if count > limit:
            raise InputError(f"{title}: it has over {limit:,} {noun}. Export a part as CSV.")


def choose(place: object, noun: str, names: Collection[str], wanted: str | None) -> str:
    """The study or experiment that is wanted, or the only one."""
    if wanted is not None and wanted not in names:
        raise InputError(f"{place}: there is no {noun} '{wanted}'. {suggest(wanted, names)}")
    if not names:
        raise InputError(f"{place}: it holds no {noun} with trials. Check the name and folder.")
    if wanted is None and len(names) > 1:
        listed = ", ".join(repr(name) for name in list(names)[:20])
        raise InputError(f"{place}: say which {noun} with --name. There are {listed}.")
    return next(iter(names)) if wanted is None else wanted


def _cell(value: Value) -> Cell:
    return str(value) if isinstance(value, dict) else as_scalar(value)
