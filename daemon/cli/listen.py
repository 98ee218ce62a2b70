"""`voxdial listen`: a daemon's events."""

import contextlib
import json
import time
from pathlib import Path
from typing import Any

import click

_ENVELOPE = ("version", "seq", "type", "time")


@click.command()
@click.argument("topics", nargs=-1)
@click.option(
    "--events", metavar="ENDPOINT", help="The daemon's event socket (default: the one running here)."
)
@click.option(
    "--key", type=Path, metavar="FILE", help="From `voxdial keys`, for a daemon on another machine."
)
@click.option("--json", "as_json", is_flag=True, help="Print each event as one line of JSON.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Exit after this many events.")
def command(
    topics: tuple[str, ...], events: str | None, key: Path | None, as_json: bool, count: int | None
) -> None:
    """Print a daemon's events, or those whose topics start with one of TOPICS, such as keyword."""
    from ..sockets.client import Subscription

    with (
        Subscription(events, topics or ("",), key=key) as subscription,
        contextlib.suppress(KeyboardInterrupt),
    ):
        click.echo(f"Waiting for events from {subscription.endpoint}", err=True)
        printed = 0
        while printed != count and (received := subscription.receive()):
            topic, event = received
            click.echo(json.dumps(event, ensure_ascii=False) if as_json else _line(topic, event))
            printed += 1


def _line(topic: str, event: dict[str, Any]) -> str:
    shown = ("state", "frames", "deadline_misses", "gaps", "restarts") if topic == "status" else event
    fields = (
        f"{name}={json.dumps(event.get(name), ensure_ascii=False)}" for name in shown if name not in _ENVELOPE
    )
    return f"{time.strftime('%H:%M:%S')} {topic} {' '.join(fields)}"
