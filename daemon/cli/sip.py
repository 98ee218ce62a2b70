"""`voxdial sip`: set up a SIP account."""

import sys
from pathlib import Path

import click


@click.command("sip")
@click.argument("server")
@click.argument("user")
@click.option(
    "--config", type=Path, metavar="FILE", required=True, help="The settings file to change or make."
)
@click.option("--login", metavar="NAME", help="The name that goes with the password, if it is not USER.")
@click.option("--proxy", metavar="HOST[:PORT]", help="An outbound proxy, if the provider names one.")
@click.option("--transport", type=click.Choice(["udp", "tcp"]), help="By default, udp.")
def command(server: str, user: str, config: Path, **more: str | None) -> None:
    """Make calls through a SIP account. The password is asked for, or read from standard input."""
    from ..service.sip_setup import set_up_account

    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True)
    else:
        password = sys.stdin.readline(4096).rstrip("\r\n")
    path = set_up_account(config, server, user, password, **more)
    click.echo(f"Wrote the account to {config}, and its password to {path}. Start or restart the daemon.")
