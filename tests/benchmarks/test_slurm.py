import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import slurm


@pytest.mark.slow
def test_the_manuals_recipe_reruns_the_trials_of_cancelled_jobs():
    if why := slurm.obstacle():
        pytest.skip(f"SLURM cannot be started: {why}")
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.slurm"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == slurm.EXPECTED
