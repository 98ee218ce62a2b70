"""`voxdial console`"""

import tempfile
import threading
import webbrowser
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

from ..bridges.token import CONSOLE_ADDRESS, console_url, make_token
from ..extras import require_extra
from .options import model_option


@click.command()
@click.option("--listen", metavar="[HOST:]PORT", default=CONSOLE_ADDRESS, show_default=True)
@click.option(
    "--config", type=Path, metavar="FILE", help="The daemon's settings: its sockets, phone book and words."
)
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
    config: Path | None,
    events: str | None,
    control: str | None,
    key: Path | None,
    state_dir: Path | None,
    model: str | None,
    token_file: Path | None,
    allow_host: tuple[str, ...],
) -> None:
    """Work and set up the telephone in a browser.

    The address that is printed holds a secret: whoever has it can dial.
    """
    require_extra("console", "aiohttp")
    serve_console(listen, config, (events, control), key, state_dir, model, token_file, allow_host)


def serve_console(
    listen: str,
    config: Path | None,
    endpoints: tuple[str | None, str | None] = (None, None),
    key: Path | None = None,
    state_dir: Path | None = None,
    model: str | None = None,
    token_file: Path | None = None,
    allow_host: Sequence[str] = (),
    *,
    sets_up: bool = False,
    opens_browser: bool = False,
) -> None:
    """If it `sets_up`, it opens at that page, and runs a daemon unless one answers."""
    from ..bridges import serving
    from ..bridges.console.app import Console, serve
    from ..bridges.console.feed import Source
    from ..bridges.console.guard import Guard
    from ..bridges.console.installation import Installation
    from ..bridges.console.own_daemon import OwnDaemon
    from ..logs import start_logging
    from ..settings import load_settings
    from ..sockets.endpoints import is_bound
    from ..sockets.paths import default_endpoint

    start_logging()
    read_settings = partial(load_settings, config, {"spotting.model": model})
    settings = read_settings()
    events, control = endpoints[0] or settings.sockets.events, endpoints[1] or settings.sockets.control
    live, own = Source(*serving.check_endpoints(events, control, key), key), None
    if sets_up and config and not is_bound(live.control):
        live, own = (
            Source(events or default_endpoint("events"), control or default_endpoint("control")),
            OwnDaemon(config),
        )
    token = make_token(token_file)
    guard = Guard(token, allow_host)
    installation = Installation(live, settings, config, state_dir, lambda: own.problem if own else "")
    with serving.open_listener(listen) as listener, tempfile.TemporaryDirectory(prefix="voxdial-") as folder:
        serving.warn_if_exposed(
            listener, "the token and the numbers travel unencrypted; prefer an SSH tunnel"
        )

        async def ready() -> None:
            click.echo(f"Open {(url := console_url(serving.Address.of(listener), token, 'setup' * sets_up))}")
            if opens_browser:
                # The address holds the token, and other users can read a command line.
                page = Path(folder, "open.html")
                page.write_text(f'<meta http-equiv="refresh" content="0; url={url}">')
                threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
            if own:
                await own.run()

        app = Console(installation, read_settings, Path(folder)).application(guard)
        serving.run_until_stopped(serve(listener, app, ready))
