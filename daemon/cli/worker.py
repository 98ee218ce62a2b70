"""`voxdial worker`: a share of the search, for a master on another machine."""

import contextlib
import signal
from pathlib import Path

import click


@click.command()
@click.argument("master", metavar="ENDPOINT")
@click.option(
    "--key", type=Path, metavar="FILE", help="This worker's key from `voxdial keys`; needed beyond loopback."
)
@click.option("--listen", metavar="ENDPOINT", help="Also relay for workers that join here.")
@click.option("--keys", type=Path, metavar="DIR", help="The key folder for --listen.")
def command(master: str, key: Path | None, listen: str | None, keys: Path | None) -> None:
    """Search for the master, or the relay, that listens at ENDPOINT.

    The worker needs no model: it is sent its words. It waits for a master that is away.
    """
    from ..logs import start_logging
    from ..workers.worker import serve

    start_logging()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        serve(master, key=key, listen=listen, keys=keys)
