"""`voxdial ctl`: requests to a running daemon."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .options import split_words

Ask = Callable[..., dict[str, Any]]
_SLOW_REQUEST = 120
"""Seconds. New words or a new model may have to be compiled."""


def _connection_options(function: Callable[..., None]) -> Callable[..., None]:
    control = click.option(
        "--control", metavar="ENDPOINT", help="The daemon's socket (default: the one running here)."
    )
    key = click.option("--key", type=Path, metavar="FILE", help="From `voxdial keys`, for another machine.")
    return control(key(function))


@click.group()
@_connection_options
def command(control: str | None, key: Path | None) -> None:
    """Ask or tell a running daemon."""


def _subcommand(function: Callable[..., None]) -> click.Command:
    """Passes `ask`, and takes the connection's flags after the subcommand as well as before it."""

    @functools.wraps(function)
    def connected(control: str | None, key: Path | None, **arguments: Any) -> None:
        from ..sockets.client import request

        group = click.get_current_context().parent
        assert group is not None
        ask = functools.partial(
            request, endpoint=control or group.params["control"], key=key or group.params["key"]
        )
        function(ask, **arguments)

    return command.command()(_connection_options(connected))


@_subcommand
@click.option("--json", "as_json", is_flag=True, help="Print every field, as JSON.")
def status(ask: Ask, as_json: bool) -> None:
    """Show frames, deadline misses, workers and the telephone."""
    now = ask("status")
    if as_json:
        click.echo(json.dumps(now, ensure_ascii=False))
        return
    telephone = now["telephone"]
    rows = [
        ("daemon", f"pid {now['pid']}, up {now['uptime']:.0f} s, model {now['model']}"),
        ("telephone", f"{telephone['state']}, relay {'closed' if telephone['relay'] else 'open'}"),
        ("display", " | ".join(telephone["lcd"])),
        ("listens for", ", ".join(now["active"]) or "nothing"),
        ("frames", f"{now['frames']}, of which {now['searched_frames']} searched"),
        ("frame time", ", ".join(f"{name} {ms:.2f} ms" for name, ms in now["frame_time_ms"].items())),
        ("deadline", f"{now['frame_period_ms']:g} ms, missed by {now['deadline_misses']} frames"),
        ("faults", f"{now['gaps']} gaps, {now['skipped_frames']} frames skipped, {now['restarts']} restarts"),
        *(
            ("worker", "pid {pid} on {host}, {jobs} jobs, load {load:.1%}".format(**one))
            for one in now["workers"]
        ),
        *((device, message) for device, message in telephone["faults"].items()),
        *([] if now["microphone"] else [("microphone", "unplugged")]),
    ]
    for name, text in rows:
        click.echo(f"{name:12} {text}")


@_subcommand
@click.argument("words", nargs=-1)
@click.option("--add", metavar="A,B", multiple=True, help="Add keywords.")
@click.option("--remove", metavar="A,B", multiple=True, help="Remove keywords.")
@click.option("--clear", is_flag=True, help="Remove all keywords.")
def vocabulary(
    ask: Ask, words: tuple[str, ...], add: tuple[str, ...], remove: tuple[str, ...], clear: bool
) -> None:
    """Show the keywords, or replace them with WORDS. A change lasts until the daemon stops."""
    new, added, removed = (split_words(",".join(texts)) for texts in (words, add, remove))
    reply = ask(
        "vocabulary", timeout=_SLOW_REQUEST, words=new if new or clear else None, add=added, remove=removed
    )
    for name in ("keywords", "active"):
        click.echo(f"{name}: {', '.join(reply[name]) or 'none'}")


@_subcommand
@click.argument("position", type=click.Choice(["off", "on"], case_sensitive=False))
def hook(ask: Ask, position: str) -> None:
    """Lift the handset (off the hook), or put it back (on)."""
    ask("hook", off_hook=position == "off")


@_subcommand
def hangup(ask: Ask) -> None:
    """End the call."""
    ask("hangup")


@_subcommand
@click.argument("pressed", metavar="KEYS")
def keys(ask: Ask, pressed: str) -> None:
    """Press keys of the keypad: 0-9, * and #."""
    ask("keys", keys=pressed)


@_subcommand
@click.option("--restart", is_flag=True, help="Start afresh if a setting that has changed needs that.")
def reload(ask: Ask, restart: bool) -> None:
    """Read the settings file and the model again."""
    reply = ask("reload", timeout=_SLOW_REQUEST, **{"restart": True} if restart else {})
    if (waiting := reply["needs_restart"]) and not reply.get("restarting"):
        click.echo(f"Reloaded, but these change only at a restart: {', '.join(waiting)}")
