"""`voxdial demo`: a whole call, with no hardware."""

import click


@click.command()
@click.option("--fast", is_flag=True, help="Do not play the speech in real time.")
@click.option(
    "--workers", type=click.IntRange(0, 64), default=2, metavar="N", help="Worker processes (default 2)."
)
def command(fast: bool, workers: int) -> None:
    """Dial a number from built-in speech, with a simulated LCD, relay and line."""
    from ..offline.demo.show import show

    show(fast=fast, workers=workers)
