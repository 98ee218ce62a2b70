"""`voxdial audiosocket`"""

from dataclasses import replace
from pathlib import Path

import click

from .options import ListeningFlags, listening_options, second_pass_option


@click.command()
@click.option("--listen", metavar="[HOST:]PORT", default="127.0.0.1:9092", show_default=True)
@listening_options
@second_pass_option
@click.option(
    "--second-pass-workers",
    "n_workers",
    type=click.IntRange(1, 64),
    default=1,
    show_default=True,
    help="Processes that run the second pass for all the calls.",
)
@click.option(
    "--max-calls",
    type=click.IntRange(1, 700),  # With the spare connections, this fits the usual 1,024 open files.
    default=100,
    show_default=True,
    help="Further calls are refused.",
)
@click.option("--events", metavar="EP", help="Default: events-audiosocket in the runtime folder.")
@click.option("--control", metavar="EP", help="Take requests to play, ask and hang up. Default: off.")
@click.option("--prompts", metavar="DIR", type=Path, help="Recordings that can be played to callers.")
@click.option("--keys", metavar="DIR", type=Path, help="From `voxdial keys`, for endpoints beyond loopback.")
@click.option("--require-keys", is_flag=True, help="TCP endpoints on loopback need a key too.")
def command(
    listen: str,
    listening: ListeningFlags,
    second_pass: bool | None,
    n_workers: int,
    max_calls: int,
    events: str | None,
    control: str | None,
    prompts: Path | None,
    keys: Path | None,
    require_keys: bool,
) -> None:
    """Spot keywords in Asterisk's calls, many at once."""
    from ..bridges.audiosocket.decoding import Plans
    from ..bridges.audiosocket.prompts import Prompts
    from ..bridges.audiosocket.server import AudioSocketServer
    from ..bridges.serving import log, open_listener, run_until_stopped, warn_if_exposed
    from ..logs import start_logging
    from ..sockets.endpoints import Sockets
    from ..sockets.paths import default_endpoint

    start_logging()
    endpoint = events or f"{default_endpoint('events')}-audiosocket"

    async def serve() -> None:
        with (
            open_listener(listen) as listener,
            Sockets(keys, require_keys=require_keys) as sockets,
            AudioSocketServer(sockets, endpoint, control, 0 if second_pass is False else n_workers) as server,
        ):
            recordings = Prompts(prompts)
            model, vocabulary = listening.load()  # An unknown word must be the only line printed.
            plans = Plans(model, replace(vocabulary, is_rescored=second_pass is not False))
            warn_if_exposed(listener, "AudioSocket has no passwords and no encryption")
            log.info("events are at %s", endpoint)
            await server.serve(listener, plans, recordings, max_calls)

    run_until_stopped(serve())
