"""Run a page of the manual as its reader would.

Fenced blocks run in order, in one folder:

- ```sh runs under `bash -e`, with this environment's `boflow` and `python` first on PATH;
- ```yaml title="tune.yaml" (any language) writes that file;
- every other block, such as ```text or ```console, is only shown.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r'^```(\w*)(?: +title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def run_page(name, folder, before=None, timeout=600):
    """Return (commands, stdout) for each sh block of docs/NAME.

    `before(commands)` is called ahead of each, to do what the page leaves to the reader's hands.
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    transcript = []
    for language, title, text in BLOCK.findall((DOCS / name).read_text(encoding="utf-8")):
        if title:
            (folder / title).write_text(text, encoding="utf-8")
        elif language == "sh":
            if before:
                before(text)
            done = subprocess.run(
                ["bash", "-e", "-o", "pipefail", "-c", text],
                cwd=folder,
                env={**os.environ, "PATH": path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=timeout,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
            transcript.append((text, done.stdout))
    assert transcript, f"{name} has no sh block"
    return transcript
