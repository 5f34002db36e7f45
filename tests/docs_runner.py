"""Run a page of the manual as its reader would.

Fenced blocks run in order, in one folder:

- ```sh runs under `bash -e` or cmd.exe, with our own `boflow` and `python` first on PATH;
- ```yaml title="tune.yaml" (any language) writes that file;
- every other block, such as ```text or ```console, is only shown.
"""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from boflow.cli import main
from tests.platforms import IS_WINDOWS

DOCS = Path(__file__).parents[1] / "docs"
BASH = ["bash", "-e", "-o", "pipefail", "-c"]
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
                " && ".join(text.splitlines()) if IS_WINDOWS else [*BASH, text],
                shell=IS_WINDOWS,
                cwd=folder,
                env={**os.environ, "PATH": path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                timeout=timeout,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
            transcript.append((text, done.stdout))
    assert transcript, f"{name} has no sh block"
    return transcript


def play_page(name, folder, before):
    """As `run_page`, for a page of `boflow` commands alone, in this process. Returns all stdout."""
    printed = io.StringIO()
    for language, title, text in BLOCK.findall((DOCS / name).read_text(encoding="utf-8")):
        if title:
            (folder / title).write_text(text, encoding="utf-8")
        for line in text.splitlines() if language == "sh" else ():
            before(line)
            with (
                chdir(folder),
                mock.patch.object(sys, "argv", shlex.split(line)),
                redirect_stdout(printed),
                pytest.raises(SystemExit) as exit,
            ):
                main()
            assert exit.value.code == 0, line
    return printed.getvalue()
