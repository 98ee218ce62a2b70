"""`voxdial keys`: CURVE keys for endpoints beyond loopback."""

import os
from pathlib import Path

import click


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.argument("names", metavar="[NAME]...", nargs=-1)
def command(folder: Path, names: tuple[str, ...]) -> None:
    """Make a key folder for `run --keys DIR`, and allow a worker or client for each NAME (default: worker).

    Run it again to add more. To shut one out, delete DIR/allowed/NAME.key.
    """
    from ..service import unit
    from ..sockets.keys import make_keys, server_files

    for path in make_keys(folder, list(names or ["worker"])):
        click.echo(f"Move {path} to its machine, and pass it there as --key.")
    if os.geteuid() == 0 and not unit.give_to_service(server_files(folder)):
        click.echo(f"For the service, once its account exists: sudo chown -R {unit.USER} {folder}", err=True)
