"""Marks for the tests that need one kind of operating system."""

import sys

import pytest

IS_WINDOWS = sys.platform == "win32"

needs_signals = pytest.mark.skipif(IS_WINDOWS, reason="sends POSIX signals")
needs_sh = pytest.mark.skipif(IS_WINDOWS, reason="needs sh and its tools")
deletes_open_files = pytest.mark.skipif(IS_WINDOWS, reason="Windows deletes no open file")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
needs_windows = pytest.mark.skipif(not IS_WINDOWS, reason="needs Windows")

END_AS_IF_FROM_OUTSIDE = "os._exit(0xC000013A - 2**32)" if IS_WINDOWS else "os.kill(os.getpid(), 9)"
"""A statement for an objective. On Windows it is the exit code of a closed console."""
