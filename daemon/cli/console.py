"""`voxdial console`"""

import tempfile
from pathlib import Path

import click

from .options import model_option


@click.command()
@click.option("--listen", metavar="[HOST:]PORT", default="127.0.0.1:8700", show_default=True)
@click.option("--config", metavar="FILE", help="The daemon's settings: its sockets, phone book and words.")
@click.option("--events", metavar="ENDPOINT", help="The daemon's events (default: the one running here).")
@click.option("--control", metavar="ENDPOINT", help="The daemon's control socket, likewise.")
@click.option("--key", type=Path, metavar="FILE", help="From `voxdial keys`, for endpoints beyond loopback.")
@click.option(
    "--state-dir", metavar="DIR", type=Path, help="The phone book's folder (default: the daemon's)."
)
@model_option
@click.option(
    "--token-file", metavar="FILE", type=Path, help="Keep the token here, so that a bookmark lasts."
)
@click.option("--allow-host", metavar="NAME", multiple=True, help="A name by which browsers reach this host.")
def command(
    listen: str,
    config: str | None,
    events: str | None,
    control: str | None,
    key: Path | None,
    state_dir: Path | None,
    model: str | None,
    token_file: Path | None,
    allow_host: tuple[str, ...],
) -> None:
    """Watch and work the telephone in a browser, or simulate one.

    The address that is printed holds a secret: whoever has it can dial.
    """
    from ..bridges import serving
    from ..logs import start_logging

    serving.require_extra("console", "aiohttp")
    from ..bridges.console.app import Console, serve
    from ..bridges.console.feed import Source
    from ..bridges.console.guard import Guard, make_token
    from ..settings import load_settings

    start_logging()
    settings = load_settings(config, {"spotting.model": model})
    sockets = settings.sockets
    live = Source(*serving.check_endpoints(events or sockets.events, control or sockets.control, key), key)
    token = make_token(token_file)
    guard = Guard(token, allow_host)
    with serving.open_listener(listen) as listener, tempfile.TemporaryDirectory(prefix="voxdial-") as folder:
        serving.warn_if_exposed(
            listener, "the token and the numbers travel unencrypted; prefer an SSH tunnel"
        )
        host, port = serving.Address.of(listener)
        address = serving.Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
        app = Console(live, settings, state_dir, Path(folder)).application(guard)
        serving.run_until_stopped(serve(listener, app, lambda: click.echo(f"Open http://{address}/#{token}")))
