"""An objective that looks its outcomes up in a table of measurements."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bo_campaign.tables import read_rows
from bo_core.errors import InputError
from bo_core.records import Point, Value, as_scalars

if TYPE_CHECKING:
    from bo_core.problem.parameters import Parameter


def row_key(point: Point) -> frozenset[tuple[str, Value]]:
    """Settings that differ only by floating-point rounding have one key."""
    return frozenset(
        (name, float(f"{value:.12g}") if isinstance(value, float) else value)
        for name, value in as_scalars(point).items()
    )


def load(
    path: Path, parameters: Mapping[str, Parameter]
) -> Callable[[Point, int], dict[str, float]]:
    """The look-up. Of several rows with one setting, the trial's seed draws one."""
    replicates = defaultdict(list)
    for point, outcomes in read_rows(path, parameters):
        if outcomes:
            replicates[row_key(point)].append(outcomes)
    if not replicates:
        raise InputError(
            f"{path} has no column of numbers besides the parameters. Add the outcomes.",
            ("objective", "table"),
        )

    def look_up(params: Point, seed: int) -> dict[str, float]:
        measured = replicates.get(row_key(params))
        if not measured:
            raise LookupError(f"{Path(path).name} has no result for {params}.")
        return dict(random.Random(seed).choice(measured))

    return look_up
