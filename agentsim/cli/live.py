"""The options of the live view."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING

import click

from agentsim.cli import output
from agentsim.support.errors import InputError

if TYPE_CHECKING:
    from agentsim.live.steering import Live
    from agentsim.support.types import Keyword

LOOPBACK = "127.0.0.1"

address = click.option(
    "--live-address",
    metavar="HOST[:PORT]",
    help="Where the page is served. By default a free port of this machine's loopback.",
)


url = click.option(
    "--live-url",
    metavar="URL",
    help="The page's public address behind a proxy, such as https://hub.example/user/me/proxy/8570.",
)


def speed(default: float | None = None) -> Callable[[Callable[..., None]], Callable[..., None]]:
    text = "Rounds a second, at most, while the page is served."
    kind = click.FloatRange(0.1, 10_000)
    return click.option("--speed", type=kind, default=default, metavar="N", help=text)


def flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the live view's options to a command. It gets one argument `live`, which is None without
    `--live`."""

    @wraps(command)
    def given(
        live: bool,
        live_address: str | None,
        live_url: str | None,
        speed: float | None,
        paused: bool,
        **more: Keyword,
    ) -> None:
        if not live and (live_address or live_url or speed or paused):
            raise InputError(
                "--live-address, --live-url, --speed and --paused need the live view. Add --live."
            )
        command(live=view(live_address, live_url, speed, paused=paused) if live else None, **more)

    live = click.option(
        "--live", is_flag=True, help="Serve a page on which to watch the run and add faults."
    )
    paused = click.option("--paused", is_flag=True, help="Wait for the page's Play button.")
    return live(address(url(speed()(paused(given)))))


def view(
    address: str | None, url: str | None, speed: float | None, *, paused: bool, opens: bool = False
) -> Live:
    """The live view's settings. With `opens`, a browser is opened when the page is served."""
    from agentsim.live.steering import Live
    from agentsim.support.addresses import parse_address, parse_url

    if not address:
        address = LOOPBACK
    elif address.isdecimal():  # a port alone
        address = f"{LOOPBACK}:{address}"
    _, port = parse_address(address, 0)
    if url and not port:
        raise InputError("--live-url needs the port to which the proxy leads: --live-address 8570")
    public_url = parse_url(url) if url else None
    return Live(address, speed, partial(_announce, opens), public_url, starts_paused=paused)


def _announce(opens: bool, address: str) -> None:
    output.tell(f"Live view: {address}")
    if opens:
        import threading
        import webbrowser

        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
