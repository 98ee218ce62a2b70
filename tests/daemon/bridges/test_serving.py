"""What the four optional servers have in common."""

import socket
import subprocess
import sys

import pytest
from running import VOXDIAL
from servers import private_environment
from voxdial.daemon.bridges.serving import Address, open_listener, warn_if_exposed
from voxdial.daemon.cli import audiosocket, console, metrics, wyoming
from voxdial.dsp import VoxdialError


@pytest.fixture
def refusal(tmp_path_factory):
    def run(*args, program=VOXDIAL):
        environment = private_environment(tmp_path_factory.mktemp("s"))
        done = subprocess.run([*program, *args], capture_output=True, text=True, env=environment)
        assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr
        return done.stderr

    return run


@pytest.mark.parametrize("module", [audiosocket, console, metrics, wyoming])
def test_the_default_address_is_loopback(module):
    (listen,) = (option for option in module.command.params if option.name == "listen")
    assert Address.parse(listen.default).host == "127.0.0.1"


@pytest.mark.parametrize(
    ("text", "address"),
    [("80", "127.0.0.1:80"), (" TCP://LocalHost:80", "localhost:80"), ("[::1]:0", "[::1]:0")],
)
def test_addresses(text, address):
    assert str(Address.parse(text)) == address


@pytest.mark.parametrize("text", ["", ":80", "localhost", "127.0.0.1:65536", "unix:///x", "::1:80", "٨٠"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(VoxdialError, match="write PORT or HOST:PORT"):
        open_listener(text)


@pytest.mark.parametrize(("host", "warned"), [("127.0.0.1", False), ("0.0.0.0", True)])
def test_an_address_beyond_loopback_brings_a_warning(caplog, host, warned):
    class Bound:
        def getsockname(self):
            return host, 80

    warn_if_exposed(Bound(), "take care")
    assert ("open to other machines" in caplog.text) == warned


@pytest.mark.parametrize("command", ["audiosocket", "console", "metrics", "wyoming"])
def test_a_busy_port_gives_one_line(refusal, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "address already in use" in refusal(command, "--listen", str(taken.getsockname()[1]))


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["audiosocket", "--model", "classic", "--words", "alexa"], "unknown word 'alexa'"),
        (["audiosocket", "--prompts", "absent"], "absent"),
        (["wyoming", "--model", "classic", "--words", "alexa"], "unknown word 'alexa'"),
        (["metrics", "--control", "nowhere"], "not an endpoint"),
        (["console", "--events", "nowhere"], "not an endpoint"),
    ],
)
def test_a_bad_flag_gives_one_line(refusal, args, cause):
    assert cause in refusal(*args, "--listen", "0")


@pytest.mark.parametrize("command", ["console", "metrics", "wyoming"])
def test_a_missing_extra_is_named(refusal, command):
    hide = "import sys; sys.modules.update(aiohttp=None, prometheus_client=None, wyoming=None)"
    program = [sys.executable, "-P", "-c", f"{hide}; from voxdial.daemon.cli import main; main()"]
    assert f"pip install 'voxdial[{command}]'" in refusal(command, program=program)


def test_the_daemon_loads_none_of_them():
    code = "import sys, voxdial.daemon.cli.run, voxdial.daemon.master.lifetime; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True).stdout.split()
    optional = ("voxdial.daemon.bridges", "aiohttp", "wyoming", "prometheus_client")
    assert "voxdial.daemon.master.daemon" in loaded
    assert not [name for name in loaded if name.startswith(optional)]
