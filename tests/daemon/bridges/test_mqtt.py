"""`voxdial mqtt` between a real daemon and a real Mosquitto."""

import json
import os
import socket
import subprocess
from contextlib import contextmanager

import pytest
from audio_forms import need
from calling import spoken
from commands import voxdial
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from running import PATIENCE, VOXDIAL, Daemon, wait_until
from telephony import free_port
from voxdial.daemon.bridges.mqtt.entities import Entities

_PROGRAM = "/usr/sbin/mosquitto"
AVAILABILITY = "voxdial/hall/availability"


class Mosquitto:
    """It knows the user `ha`, whose password is in `password_file`."""

    def __init__(self, folder, more=""):
        if not os.access(_PROGRAM, os.X_OK):
            pytest.skip("needs the Debian package mosquitto")
        self.port, self.password_file, self._config = free_port(), folder / "password", folder / "broker.conf"
        self.password_file.write_text("a secret\r\n")
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "ha", "a secret"], check=True)
        self._config.write_text(
            f"user root\npassword_file {folder}/users\nlistener {self.port} 127.0.0.1\n{more}"
        )

    def __enter__(self):
        self._process = subprocess.Popen([_PROGRAM, "-c", self._config], stderr=subprocess.DEVNULL)
        wait_until(self._listens)
        return self

    def _listens(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class Listener:
    """In Home Assistant's place."""

    def __init__(self, broker):
        self.messages = []
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.username_pw_set("ha", "a secret")
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.connect("127.0.0.1", broker.port)

    def on(self, topic):
        return [each.payload.decode() for each in self.messages if each.topic == topic]

    def wait_for(self, topic, text):
        return wait_until(lambda: [each for each in self.on(topic) if text in each], f"{text} on {topic}")[-1]

    def __enter__(self):
        self.client.loop_start()
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


@contextmanager
def bridge(broker, daemon, *flags, port=None):
    command = [*VOXDIAL, "mqtt", f"127.0.0.1:{port or broker.port}", "--name", "hall", "--user", "ha"]
    command += ["--password-file", broker.password_file, *flags]
    command += ["--events", daemon.events_endpoint, "--control", daemon.control_endpoint]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    grammar = tmp_path_factory.mktemp("mqtt") / "house.jsgf"
    grammar.write_text(
        "#JSGF V1.0;\ngrammar house;\npublic <blinds> = (open {up} | close {down}) the curtains;"
    )
    with Daemon("--input", "-", "--workers", 0, "--words", "computer", "--grammar", grammar) as running:
        running.wait_ready()
        yield running


def test_words_phrases_and_calls_arrive_as_the_events_that_were_discovered(daemon, tmp_path):
    with Mosquitto(tmp_path) as broker, Listener(broker) as home, bridge(broker, daemon) as process:
        home.wait_for(AVAILABILITY, "online")
        daemon.feed(spoken("computer, open the curtains, okay telephone, five, five, five, dial, yes"))
        daemon.wait_for("call.dialing")
        daemon.request("hangup")
        home.wait_for("voxdial/hall/call", "ended")
        events = {}
        for leaf in ("keyword", "phrase", "call"):
            config = json.loads(home.on(f"homeassistant/event/hall/{leaf}/config")[-1])
            events[leaf] = [json.loads(each) for each in home.on(config["state_topic"])]
            assert {each["event_type"] for each in events[leaf]} <= set(config["event_types"])
        assert [each["event_type"] for each in events["keyword"]] == ["computer", "okay telephone"]
        assert [(each["text"], each["tags"]) for each in events["phrase"]] == [("open the curtains", ["up"])]
        assert not [each for each in home.messages if b"five" in each.payload or b'"555"' in each.payload]

        daemon.request("vocabulary", add=["lights on"])
        home.wait_for("homeassistant/event/hall/keyword/config", "lights on")
        with Listener(broker) as later:
            later.wait_for("homeassistant/sensor/hall/state/config", "voxdial/hall/state")
            later.wait_for(AVAILABILITY, "online")
            process.kill()
            later.wait_for(AVAILABILITY, "offline")  # It comes after all that the broker had kept.
            assert later.on("voxdial/hall/call") == [], "a kept event would set off an automation again"


def test_it_announces_itself_again_to_a_new_broker_and_a_new_home_assistant(daemon, tmp_path):
    broker, config = Mosquitto(tmp_path), "homeassistant/event/hall/call/config"
    with bridge(broker, daemon, "--numbers") as process:
        assert "cannot reach the broker" in process.stderr.readline()
        for _ in range(2):
            with broker, Listener(broker) as home:
                home.wait_for(AVAILABILITY, "online")
                before = len(home.on(config))
                home.client.publish("homeassistant/status", "online")
                wait_until(lambda before=before, home=home: len(home.on(config)) > before)
                daemon.request("keys", keys="556##")
                assert json.loads(home.wait_for("voxdial/hall/call", "dialing"))["number"] == "556"
                daemon.request("hangup")
                home.wait_for("voxdial/hall/call", "ended")
        process.terminate()
        assert process.wait(PATIENCE) == 0


def test_a_string_of_digits_is_sent_only_on_request():
    event = {"type": "number", "digits": "419", "start": 1, "end": 2, "score": 0.9}
    assert not list(Entities("hall", "homeassistant", with_numbers=False).follow(event))
    (message,) = (entities := Entities("hall", "homeassistant", with_numbers=True)).follow(event)
    assert json.loads(message.payload) == {"event_type": "number", "digits": "419", "score": 0.9}
    assert any(message.topic in each.payload for each in entities.announcement())


def test_a_wrong_password_is_named(daemon, tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.password_file.write_text("another")
        with bridge(broker, daemon) as process:
            assert process.wait(PATIENCE) and "refused the login" in process.stderr.read()


def test_tls_needs_a_certificate_that_is_trusted(daemon, tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    command = [need("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    secure = f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
    with Mosquitto(tmp_path, secure) as broker, Listener(broker) as home:
        with bridge(broker, daemon, "--tls", port=port) as process:
            assert "not trusted" in process.stderr.readline() and not home.messages
        with bridge(broker, daemon, "--ca-file", certificate, port=port):
            home.wait_for(AVAILABILITY, "online")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--name", "a/#"], "--name"),
        (["--discovery-prefix", "+"], "--discovery-prefix"),
        (["--password-file", "absent"], "--user"),
        (["--ca-file", "absent"], "cannot read certificates"),
    ],
)
def test_bad_flags_are_refused(flags, cause):
    assert cause in voxdial("mqtt", "127.0.0.1:1", *flags).refusal()


def test_each_step_of_a_plea_arrives_without_its_number(tmp_path):
    (config := tmp_path / "voxdial.toml").write_text('dialler.helper = "5550199"')
    with (
        Daemon("--config", config, "--input", "-", "--workers", 0) as daemon,
        Mosquitto(tmp_path) as broker,
        Listener(broker) as home,
        bridge(broker, daemon),
    ):
        home.wait_for(AVAILABILITY, "online")
        daemon.feed(spoken("okay telephone, help me", tail=30))
        home.wait_for("voxdial/hall/help", "calling")
        steps = [json.loads(each) for each in home.on("voxdial/hall/help")]
        assert steps[:3] == [{"event_type": step} for step in ("offered", "countdown", "calling")]
        assert all(each.keys() == {"event_type"} for each in steps)
        assert "countdown" in json.loads(home.on("homeassistant/event/hall/help/config")[-1])["event_types"]
