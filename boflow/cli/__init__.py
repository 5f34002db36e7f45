"""The command line. Each module here lists its commands in `COMMANDS`, and loads no model."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api.system import REDIRECTED_ENCODING, no_garbage_collection, silence_telemetry
from boflow.api.values import CampaignError
from boflow.cli.output import show_progress

PANELS = {
    "start": "Set up",
    "run": "Run",
    "ask": "Trials of your own",
    "app": "Lab sheets and corrections",
    "lab": "Lab sheets and corrections",
    "history": "Lab sheets and corrections",
    "importing": "Earlier results",
    "best": "Results",
    "results": "Results",
    "logs": "Results",
    "restore": "Results",
    "serve": "Servers and schedules",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"boflow {version('boflow')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Batch Bayesian optimisation for training scripts and laboratories.

    Start with `boflow init xgboost`, `boflow init script` or `boflow init lab`.
    """


def _commands(module: str) -> dict[str, Callable[..., None]]:
    return importlib.import_module(f"boflow.cli.{module}").COMMANDS


def build_app(wanted: str | None = None) -> typer.Typer:
    """All commands or, since `status` must be quick, only the one that is `wanted`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for module in ("results", *PANELS) if wanted else ():
        if command := _commands(module).get(wanted or ""):
            app.command(wanted)(command)
            return app
    for module, panel in PANELS.items():
        for name, command in _commands(module).items():
            app.command(name, rich_help_panel=panel)(command)
    return app


def main() -> None:
    """Exit with 0 when done, 1 when the campaign could not go on, and 2 on bad input."""
    silence_telemetry()
    show_progress()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name such as °C must not crash an ASCII terminal
            stream.reconfigure(encoding=REDIRECTED_ENCODING, errors="backslashreplace")
    atexit.register(gc.freeze)  # Spares the exit a search for garbage through every module.
    with no_garbage_collection():
        app = build_app(sys.argv[1] if len(sys.argv) > 1 else None)
    try:
        app(prog_name="boflow")
    except (InputError, CampaignError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
