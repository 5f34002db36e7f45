"""The command `app`: the lab page."""

from __future__ import annotations

import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer


def app(
    folder: Annotated[
        Path, typer.Argument(help="Where the campaigns are. Default: here.", show_default=False)
    ] = Path(),
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Default: the last one, or a free one.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="From a terminal, also open the page.")] = True,
) -> None:
    """Run lab campaigns in the browser, until Ctrl-C."""
    from boflow.api.serving import sigterm_interrupts
    from boflow.app.access import Address
    from boflow.app.server import serve

    def announce(address: Address) -> None:
        print(address.url(), flush=True)
        print("Open this address in a browser. Ctrl-C ends.", file=sys.stderr, flush=True)
        if browser and sys.stdout.isatty():
            url = address.url(for_anyone=False)  # Other users can read the browser's arguments.
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    with sigterm_interrupts():
        serve(folder, port, announce)


COMMANDS: dict[str, Callable[..., None]] = {"app": app}
