"""What a campaign is to solve. `Problem` loads on first use, since `status` needs only the goal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bo_core.problem.problem import Problem

__all__ = ["Problem"]


def __getattr__(name: str) -> Any:
    if name == "Problem":
        from bo_core.problem.problem import Problem

        return Problem
    raise AttributeError(f"module 'bo_core.problem' has no attribute '{name}'")
