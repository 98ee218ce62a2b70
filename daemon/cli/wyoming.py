"""`voxdial wyoming`"""

import click

from ...dsp import VoxdialError
from .options import Listening, listening_options


@click.command()
@click.option("--listen", metavar="[HOST:]PORT", default="127.0.0.1:10400", show_default=True)
@listening_options
def command(listen: str, listening: Listening) -> None:
    """Offer typed and enrolled wake words to Home Assistant."""
    from ..bridges.serving import open_listener, require_extra, run_until_stopped, warn_if_exposed
    from ..logs import start_logging

    require_extra("wyoming", "wyoming")
    from ..bridges.wyoming.catalogue import Catalogue
    from ..bridges.wyoming.service import serve

    if listening.grammar:
        raise VoxdialError("wake words take no --grammar; name them with --words")
    start_logging()
    with open_listener(listen) as listener:
        catalogue = Catalogue(listening.model or "default", listening.load()[1])
        warn_if_exposed(listener, "Wyoming has no passwords and no encryption")
        run_until_stopped(serve(listener, catalogue))
