"""Import the user's function. This changes `sys.path`, so only a worker process may call it."""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import random
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from bo_campaign.running.events import TrialError
from objectives.trial import TrialSpec

INTERNAL_PACKAGES = ("deployments", "flows", "objectives", "tasks")


def import_function(target: str, folder: Path) -> Callable[[TrialSpec], Any]:
    """Load `file.py:function` or `package.module:function` as if its script had been run."""
    source, _, name = target.rpartition(":")
    sys.argv = [source]
    if source.endswith(".py"):
        module = _import_file(folder / os.path.expanduser(source), folder)
    else:
        _prefer([folder])
        module = importlib.import_module(source)
    try:
        function: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        function = None
    if not callable(function):
        raise TrialError(f"{source} has no function '{name}'. Mend objective.python.", "broken")

    def evaluate(trial: TrialSpec) -> Any:
        _seed_global_generators(trial.seed)
        reported = function(dict(trial.params))
        if inspect.iscoroutine(reported):
            import asyncio

            return asyncio.run(reported)
        return reported

    return evaluate


def _import_file(path: Path, folder: Path) -> ModuleType:
    root, parts = path.parent, [path.stem]
    while (root / "__init__.py").is_file() and root != folder and root != root.parent:
        root, parts = root.parent, [root.name, *parts]
    _prefer([path.parent, folder] if len(parts) == 1 else [root, path.parent, folder])
    if len(parts) > 1:  # a package's module may use relative imports
        return importlib.import_module(".".join(parts))
    name = path.stem if path.stem not in sys.modules else f"boflow_user_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _prefer(folders: list[Path]) -> None:
    """Put the user's folders first, and give up the package names that we share with them."""
    search = list(dict.fromkeys(map(str, folders)))
    sys.path[:0] = search
    for name in [name for name in sys.modules if name.partition(".")[0] in INTERNAL_PACKAGES]:
        del sys.modules[name]
    for name in INTERNAL_PACKAGES:
        spec = importlib.machinery.PathFinder.find_spec(name, search)
        if spec and spec.origin is None:
            # A folder without __init__.py would lose to our package, wherever on the path it is.
            spec.submodule_search_locations = [str(folder / name) for folder in folders]
            sys.modules[name] = importlib.util.module_from_spec(spec)


def _seed_global_generators(seed: int) -> None:
    """Keep a trial independent of those that the same worker ran before it."""
    random.seed(seed)
    if "numpy" in sys.modules:
        sys.modules["numpy"].random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
