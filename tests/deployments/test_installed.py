"""boflow as pip installs it, in a new environment that borrows this one's dependencies."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.flows.support import OBJECTIVE

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.slow


def check(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "wheel":
        check(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT)
        (source,) = folder.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    venv.create(folder / "venv")
    python = folder / "venv" / "bin" / "python"
    check(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source)
    # A folder named in a .pth file does not have its own read, so the checkout stays off the path.
    (packages,) = (folder / "venv").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    origin = check(python, "-c", "import flows; print(flows.__file__)", cwd=folder)
    assert Path(origin.strip()).is_relative_to(packages)
    return python.with_name("boflow")


@pytest.mark.parametrize("own_modules", [False, True], ids=["empty", "own modules"])
def test_init_and_run(installed, project, prefect_api, tmp_path, own_modules):
    folder = tmp_path / "work"
    folder.mkdir()
    if own_modules:
        for name in ("tasks", "flows"):
            (folder / f"{name}.py").write_text(f"OWNER = 'the user, in {name}'")
        (folder / "objectives.py").write_text(
            f"import flows, tasks\nassert flows.OWNER and tasks.OWNER\n{OBJECTIVE}"
        )
    check(installed, "init", "xgboost", cwd=folder)
    (file,) = folder.glob("*.yaml")
    files = [file]
    if own_modules:
        own = project(objective={"python": "objectives.py:evaluate"})
        files.append(shutil.copy(own.file, folder / "own.yaml"))
    for file in files:
        assert "Best setting" in check(installed, "run", file.name, "--batches", "1", cwd=folder)
        trials = json.loads(check(installed, "trials", file.name, "--json", cwd=folder))
        assert {(trial["batch"], trial["status"]) for trial in trials} == {
            (0, "completed"),
            (1, "completed"),
        }
