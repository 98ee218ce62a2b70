"""`voxdial metrics`"""

from pathlib import Path

import click


@click.command()
@click.option("--listen", metavar="[HOST:]PORT", default="127.0.0.1:8701", show_default=True)
@click.option("--events", metavar="ENDPOINT", help="The daemon's events (default: the one running here).")
@click.option("--control", metavar="ENDPOINT", help="The daemon's control socket, likewise.")
@click.option("--key", type=Path, metavar="FILE", help="From `voxdial keys`, for another machine.")
def command(listen: str, events: str | None, control: str | None, key: Path | None) -> None:
    """Serve a daemon's figures to Prometheus."""
    from ..bridges.serving import Address, check_endpoints, run_until_stopped
    from ..extras import require_extra
    from ..logs import start_logging

    require_extra("metrics", "prometheus_client")
    from ..bridges.metrics import serve

    start_logging()
    run_until_stopped(serve(Address.parse(listen), *check_endpoints(events, control, key), key))
