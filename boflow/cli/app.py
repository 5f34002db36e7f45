"""The server of the lab page and the JSON interface, and the tokens for that."""

from __future__ import annotations

import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bo_core.errors import InputError
from boflow.api.requests import Tokens
from boflow.api.system import HOST
from boflow.api.values import counted
from boflow.cli.output import say


def app(
    folder: Annotated[
        Path, typer.Argument(help="Where the campaigns are. Default: here.", show_default=False)
    ] = Path(),
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Default: the last one, or a free one.")
    ] = None,
    host: Annotated[str, typer.Option(help="Any other needs --certfile and --keyfile.")] = HOST,
    certfile: Annotated[Path | None, typer.Option(help="A TLS certificate, in PEM.")] = None,
    keyfile: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    browser: Annotated[bool, typer.Option(help="From a terminal, also open the page.")] = True,
) -> None:
    """Run lab campaigns in the browser, and serve all under /api/v1, until Ctrl-C."""
    from boflow.api.serving import sigterm_interrupts
    from boflow.app.access import Address, Listening
    from boflow.app.server import serve

    def announce(address: Address) -> None:
        print(address.url(), flush=True)
        print("Open this address in a browser. Ctrl-C ends.", file=sys.stderr, flush=True)
        if browser and sys.stdout.isatty():
            url = address.url(for_anyone=False)  # Other users can read the browser's arguments.
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    with sigterm_interrupts():
        serve(folder, Listening(port, host, certfile, keyfile), announce)


def token(
    name: Annotated[
        str | None, typer.Argument(help="Who it stands for in the log. Without it, list the names.")
    ] = None,
    folder: Annotated[Path, typer.Option(help="The folder that `boflow app` serves.")] = Path(),
    revoke: Annotated[bool, typer.Option("--revoke", help="End that name's tokens.")] = False,
) -> None:
    """Print a new token for calling a folder's campaigns over HTTP. It is shown only once."""
    tokens = Tokens(folder)
    if name is None and revoke:
        raise InputError("Give the NAME whose tokens to revoke.")
    if name is None:
        say("\n".join(tokens.names()) or "This folder has no tokens.")
    elif revoke:
        say(f"Revoked {counted(tokens.revoke(name), 'token')} of {name}.")
    else:
        say(tokens.issue(name))


COMMANDS: dict[str, Callable[..., None]] = {"app": app, "token": token}
