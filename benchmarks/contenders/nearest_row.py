"""Tables, for the peers that can only search a box."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.contenders.base import Contender
from benchmarks.task import Outcomes, Task
from bo_core.records import Point


class NearestRow(Contender):
    """Moves each proposal to the nearest untried row, and tells the peer where it really was.

    So no experiment is lost to a repeat or a missing row. A mixture is shown as each part's share
    of what the earlier parts leave, so that every point of the peer's box is a mixture.
    """

    def __init__(self, task: Task, seed: int, peer: type[Contender]) -> None:
        super().__init__(task, seed)
        names = list(task.parameters)[: -1 if task.mixture else None]
        self.view = replace(task, parameters={n: task.parameters[n] for n in names}, rows=())
        self.peer = peer(self.view, seed)

    def shown(self, row: Point) -> Point:
        if not self.task.mixture:
            return row
        left = sum(float(part) for part in row.values())
        shares: Point = {}
        for name in self.view.parameters:
            shares[name] = min(float(row[name]) / left, 1.0) if left > 1e-9 else 0.5
            left -= float(row[name])
        return shares

    def ask(self, count: int) -> list[Point]:
        rows = self.task.untried(self.points)
        places = self.view.encode([self.shown(row) for row in rows])
        chosen: list[int] = []
        for wanted in self.view.encode(self.peer.ask(count)):
            distances = ((places - wanted) ** 2).sum(-1)
            distances[chosen] = float("inf")
            chosen.append(int(distances.argmin()))
        return [rows[index] for index in chosen]

    def tell(self, points: list[Point], outcomes: list[Outcomes]) -> None:
        super().tell(points, outcomes)
        self.peer.tell([self.shown(point) for point in points], outcomes)
