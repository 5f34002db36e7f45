"""Our internal packages have common names, and a caller's folder is first on the path."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path

from bo_core.errors import InputError


def require_own(*names: str) -> None:
    """Refuse to go on if the caller has a module of one of these names."""
    root = Path(__file__).resolve().parent.parent
    for name in names:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin is None or Path(origin).resolve() != root / name / "__init__.py":
            raise InputError(
                f"Your own module '{name}' ({origin or 'a folder'}) shadows boflow's internal "
                f"package of that name. Rename it, start Python with -P, or use the `boflow` "
                "command, which is not affected."
            )
