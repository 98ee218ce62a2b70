import asyncio
import contextlib
import json
from pathlib import Path

import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from running import PATIENCE, free_endpoint
from voxdial.daemon.sockets import events
from voxdial.daemon.sockets.control import decode_request
from voxdial.daemon.sockets.endpoints import Sockets
from voxdial.daemon.sockets.events import CallChanged, HookChanged, Keyword, RelayChanged
from voxdial.daemon.sockets.publisher import Publisher
from voxdial.dsp import VoxdialError


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


def with_publisher(scenario):
    async def run():
        endpoint = free_endpoint()
        with Sockets() as sockets, contextlib.closing(Publisher(sockets, endpoint)) as publisher:
            await scenario(
                publisher, lambda kind=zmq.SUB, **options: sockets.connect(kind, endpoint, **options)
            )

    asyncio.run(run())


async def subscribe_to_all(publisher, subscriber):
    subscriber.subscribe("")
    await until(lambda: publisher.publish(HookChanged(True)) or subscriber.poll(0))


def test_an_event_is_its_envelope_and_the_fields_that_it_has():
    ringing, ended = CallChanged("ringing", "555"), CallChanged("ended", "555", "")
    assert (ringing.topic, Keyword("a.{b}", 0, 1, 1).topic) == ("call.ringing", "keyword.a.{b}")
    sent = json.loads(ringing.encode(7))
    assert list(sent) == ["version", "seq", "type", "time", "state", "number"]
    assert (sent["version"], sent["seq"], sent["type"]) == (1, 7, "call")
    assert json.loads(ended.encode(8))["reason"] == ""


def test_every_event_and_field_is_in_the_manual():
    page = (Path(__file__).parents[3] / "docs" / "events.md").read_text()
    kinds = [kind for kind in vars(events).values() if isinstance(kind, type) and "TOPIC" in vars(kind)]
    assert len(kinds) > 15
    for kind in kinds:
        assert f"`{kind.TOPIC.partition('{')[0]}" in page
        assert [name for name in kind.__struct_fields__ if f"`{name}" not in page] in ([], ["file"])


def test_a_subscriber_that_never_reads_loses_events_and_holds_up_nobody():
    async def scenario(publisher, connect):
        stuck, reader = connect(rcvhwm=1, rcvbuf=4096), connect()
        await subscribe_to_all(publisher, stuck)
        await subscribe_to_all(publisher, reader)
        seen = []
        for _ in range(40):
            for _ in range(100):
                publisher.publish(Keyword("x", 0, 1, 1, file="x" * 4000))
            target = len(seen) + 100
            while len(seen) < target and reader.poll(PATIENCE * 1000):
                topic, body = reader.recv_multipart()
                seen += [json.loads(body)["seq"]] * (topic == b"keyword.x")
        assert seen == list(range(seen[0], seen[0] + 4000))
        kept = 0
        while stuck.recv_multipart()[0] != b"relay":
            kept += 1
            if not stuck.poll(20):
                publisher.publish(RelayChanged(False))
        assert kept < 4000

    with_publisher(scenario)


def test_level_is_wanted_only_while_someone_names_it():
    async def scenario(publisher, connect):
        await subscribe_to_all(publisher, connect())
        assert not publisher.level_wanted
        meter = connect()
        meter.subscribe("level")
        await until(lambda: publisher.level_wanted)
        meter.close()
        await until(lambda: not publisher.level_wanted)

    with_publisher(scenario)


def test_rubbish_from_a_subscriber_is_ignored_and_too_much_cuts_it_off():
    async def scenario(publisher, connect):
        rogue = connect(zmq.XSUB)
        cut_off = rogue.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        for frames in ([b""], [b"\2level"], [b"\xff", b"\xff"], [b"\2" * 5000]):
            rogue.send_multipart(frames)
        await until(lambda: cut_off.poll(0))
        await subscribe_to_all(publisher, connect())
        assert not publisher.level_wanted

    with_publisher(scenario)


values = st.recursive(st.none() | st.booleans() | st.floats() | st.text(), st.lists, max_leaves=4)
requests = st.fixed_dictionaries(
    {"command": st.sampled_from(["status", "vocabulary", "hook", "keys", "nonsense"])},
    optional=dict.fromkeys(["words", "add", "keys", "off_hook", "x\n"], values),
)


@settings(max_examples=300)
@given(
    st.binary()
    | requests.map(lambda request: json.dumps(request).encode())
    | st.just(b'{"a":' + b"[" * 60_000)
)
def test_any_request_is_understood_or_refused_in_one_line(message):
    try:
        request = decode_request(message)
    except VoxdialError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert type(request).__name__.lower() == json.loads(message)["command"]
