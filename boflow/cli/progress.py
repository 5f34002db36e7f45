"""The live display of `boflow run`: lines scroll by above a bar that stays."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from boflow.api.values import Display, Overview
from boflow.cli.output import printable


class PlainDisplay(Display):
    def say(self, text: str) -> None:
        super().say(printable(text))


class LiveDisplay(Display):
    def __init__(self, console: Console) -> None:
        self._console = console
        self._overview: Overview | None = None
        self._spinner = Spinner("dots", style="cyan")
        self._start = time.monotonic()

    def say(self, text: str) -> None:
        line = Text(printable(text))
        line.highlight_regex(r"^Warning:|(?<=\d )(failed|lost)(?=:)", "yellow")
        line.highlight_regex(r"  (best so far|on the Pareto front)$", "green")
        line.highlight_regex(r"^Batch \d+", "bold")
        with suppress(OSError):
            self._console.print(line, soft_wrap=True)

    def update(self, overview: Overview) -> None:
        self._overview = overview

    def __rich__(self) -> RenderableType:
        if (now := self._overview) is None:
            return Group()
        clock = str(timedelta(seconds=round(time.monotonic() - self._start)))
        if now.seconds_left:
            clock += f", about {timedelta(seconds=round(now.seconds_left))} left"
        bar = Table.grid(padding=(0, 1))
        bar.add_row(
            self._spinner,
            ProgressBar(total=1, completed=now.share, width=30),
            Text(f"{now.share:4.0%}  {clock}  {now.activity}", no_wrap=True),
        )
        counts = {
            name: getattr(now, name)
            for name in ("completed", "stopped", "failed", "running", "waiting")
        }
        line = Text(", ".join(f"{number} {name}" for name, number in counts.items() if number))
        if now.best:
            line.append("   best: ").append(now.best, "bold green")
        return Group(Text(), *self._slots(now), bar, line)

    def _slots(self, now: Overview) -> list[RenderableType]:
        """A row for each running trial, as far as the terminal has room."""
        shown = now.trials[: max(self._console.height - 6, 1)]
        table = Table("trial", "pool", "step", "so far", box=None, header_style="dim", expand=True)
        table.add_column("settings", ratio=1, no_wrap=True)
        for trial in shown:
            cells = (trial.id, trial.pool, trial.step or "", trial.values, trial.settings)
            table.add_row(*(Text(printable(str(cell)), no_wrap=True) for cell in cells))
        return [table] if shown else []


@contextmanager
def progress_display() -> Iterator[Display]:
    """Live on a terminal, plain lines anywhere else. Always on stderr."""
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield PlainDisplay()
        return
    display = LiveDisplay(console)
    with Live(display, console=console, transient=True, redirect_stdout=False):
        yield display


@contextmanager
def status_line(first: str) -> Iterator[Callable[[str], None]]:
    """A spinner, and the function that sets its text. A log gets a line every few seconds."""
    console, printed = Console(stderr=True), -math.inf

    def show(text: str) -> None:
        nonlocal printed
        spinner.update(text)
        if not console.is_terminal and time.monotonic() - printed > 5:
            console.print(text)
            printed = time.monotonic()

    with console.status(first) as spinner:
        yield show
