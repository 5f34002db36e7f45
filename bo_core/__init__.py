"""The numerical core: no files, no Prefect, no MLflow. torch loads only with `Optimizer`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bo_core.errors import InputError
from bo_core.records import Answer, Estimate, Recommendation, Result

if TYPE_CHECKING:
    from bo_core.optimizer import Optimizer

__all__ = ["Answer", "Estimate", "InputError", "Optimizer", "Recommendation", "Result"]


def __getattr__(name: str) -> Any:
    if name == "Optimizer":
        from bo_core.optimizer import Optimizer

        return Optimizer
    raise AttributeError(f"module 'bo_core' has no attribute '{name}'")
