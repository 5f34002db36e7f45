"""Every optimiser behind one ask/tell adapter. A peer's library is imported only when it runs.

Each keeps its defaults, but for one: its model takes over after the shared starting points.
"""

from __future__ import annotations

import importlib

from benchmarks.contenders.base import Contender
from benchmarks.contenders.nearest_row import NearestRow
from benchmarks.contenders.ours import Boflow
from benchmarks.task import Task

PEERS = {
    "random": "base:RandomSearch",
    "optuna-tpe": "optuna_peer:OptunaTPE",
    "optuna-gp": "optuna_peer:OptunaGP",
    "botorch": "botorch_peer:BoTorch",
    "ax": "ax_peer:Ax",
    "baybe": "baybe_peer:BayBE",
}


def build(name: str, task: Task, seed: int) -> Contender:
    """A peer by its name, or else one of boflow's strategies, as in `ats:acquisition=lcb`."""
    if name not in PEERS:
        return Boflow(task, seed, name)
    module, _, attribute = PEERS[name].partition(":")
    peer = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return NearestRow(task, seed, peer) if task.rows and not peer.takes_rows else peer(task, seed)
