"""`coordinator`, `peer` and `key`: a run across machines."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from agentsim.cli import live as viewing
from agentsim.cli import options, output, runs
from agentsim.support import log
from agentsim.support.errors import InputError

if TYPE_CHECKING:
    from agentsim.engines.zmq.security import Key
    from agentsim.live.steering import Live

_key = click.option(
    "--key", type=options.PATH, metavar="FILE", help="The shared key; see `agentsim key`."
)
_insecure = click.option(
    "--insecure", is_flag=True, help="Go beyond loopback with no encryption and no key."
)
_wait = click.option(
    "--wait",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=120,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the other side at the start.",
)


@click.command()
@options.scenario
@click.option("--resume", "stored", type=options.PATH, metavar="DIR", help="Go on with this run.")
@click.option("--listen", default="127.0.0.1:5570", show_default=True, metavar="HOST:PORT")
@click.option("--peers", type=options.COUNT, metavar="N", help="By default one for each agent.")
@_key
@_insecure
@_wait
@viewing.flags
@options.sets
@options.out()
@options.overwrite
@options.as_json
@options.logging
def coordinator(
    scenario: Path | None,
    stored: Path | None,
    listen: str,
    peers: int | None,
    key: Path | None,
    insecure: bool,
    wait: float,
    live: "Live | None",
    sets: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    progress: bool,
) -> None:
    """Lead a run whose peers you start yourself, on any hosts."""
    from agentsim.engines.zmq.reception import Listen

    engine = ("zmq", peers, Listen(listen, _read_key(key), insecure, wait))
    overrides = options.overrides(sets)
    if stored:
        if scenario or out or live or overrides.keys() - {"rounds"}:
            raise InputError(
                "--resume takes no scenario, --out or --live, and only --set rounds=N."
            )
        from agentsim.engines import signals
        from agentsim.runs.resume import go_on

        result = signals.blocking(partial(go_on, stored, overrides, *engine, progress))
        runs.conclude(result, as_json)
        return
    folder = options.folder_for(out, scenario)
    result = runs.play(scenario, overrides, folder, overwrite, engine, live, progress)
    runs.conclude(result, as_json)


@click.command()
@click.argument("address", default="127.0.0.1:5570")
@_key
@_insecure
@_wait
@click.option(
    "--advertise",
    metavar="HOST[:PORT]",
    help="Where other peers reach this one. By default its address towards the coordinator.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="PORT",
    help="Where to listen for other peers. By default that of --advertise, or a free one.",
)
@click.option("--agent", metavar="NAME", help="The label or index to hold. By default a free one.")
@click.option(
    "--data", type=options.PATH, metavar="FILE", help="This site's rows, in a private run."
)
@options.logging
def peer(
    address: str,
    key: Path | None,
    insecure: bool,
    wait: float,
    advertise: str | None,
    port: int,
    agent: str | None,
    data: Path | None,
    progress: bool,
) -> None:
    """Run agents for the coordinator at ADDRESS, and end with the run's exit status."""
    from agentsim.engines import signals
    from agentsim.engines.zmq.peer import Peer

    def say(text: str) -> None:
        log.note(text[:1].upper() + text[1:])

    if data and not agent:
        raise InputError("--data needs --agent, to say whose rows they are.")
    if data and not data.exists():
        raise InputError(f"--data: {data} does not exist. Check the path.")
    stop = signals.Stop()
    stop.gentle = True
    with signals.on_signals(stop, last=True):
        outcome = Peer(
            coordinator=address,
            say=say,
            key=_read_key(key),
            insecure=insecure,
            advertise=advertise,
            port=port,
            wait=wait,
            agent=agent,
            data=data,
            stop=stop,
        ).serve()
    if outcome.status != "done":
        reason = f": {outcome.reason}" if outcome.reason else "."
        output.fail(f"the run ended as {outcome.status}{reason}", output.EXIT[outcome.status])
    say("the run is done.")


@click.command()
@click.argument("file", type=options.PATH, default="agentsim.key")
def key(file: Path) -> None:
    """Make the key that a coordinator and its peers share."""
    from agentsim.engines.zmq.security import write_key

    write_key(file)
    output.show_table([[f"Wrote {file}. Copy it to every host, and pass --key {file}."]])


def _read_key(path: Path | None) -> "Key | None":
    from agentsim.engines.zmq.security import Key

    return Key(path) if path else None
