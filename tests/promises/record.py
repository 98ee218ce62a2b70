"""Writes down what the installed release stores and answers: `python tests/promises/record.py FOLDER`.

Run it once for a release, into a new folder. What an earlier release wrote is never recorded again: if a test
of it fails, the code is wrong. All the speech is flite's. The two settings files are written, not recorded.
"""

import inspect
import json
import re
import shlex
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import msgspec
import soundfile
import zmq

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from running import VOXDIAL, Daemon, wait_until
from word_takes import spaced, takes, tight, write_folder

PACKAGES = [
    "daemon.bulk",
    "daemon.contacts",
    "dsp",
    "hw.audio",
    "hw.emulators",
    "spotting",
    "spotting.enrol",
    "spotting.hmm",
]
SPEECH = {
    "words": "window, banana, seven",
    "sentence": "banana, lights on, four one nine, radio, yes",
    "call-last": "okay telephone, go, yes",
    "call-name": "okay telephone, call, banana, yes",
    "call-memory": "okay telephone, memory, three, go, yes",
}
TRAINED = {
    "fuzzy-vq": "--option codebook_size=32 --states 8 --frame-ms 16",
    "dtw": "--features filterbank --option templates=3",
    "hmm": "--features wcep --states 6 --option codebook=kohonen --option codebook_size=16",
    "2dhmm": "--states 6 --option codebook_size=16",
    "chmm": "--features rasta-plp --states 6",
    "mlp": "--features spectrogram --option hidden=12,8",
    "inbc": "--option slices=4",
}
SPOTTED = {
    **{method: f"--model {method}.vxm words.flac" for method in TRAINED},
    "enrolled": "--model enrolled.vxm --words 香蕉,yes,four sentence.flac",
    "enrolled, typed": "--model enrolled.vxm --words 'lights on,wireless=R EY D IY OW' sentence.flac",
    "enrolled, digits": "--model enrolled.vxm --grammar digits --words 香蕉 sentence.flac",
    "enrolled on fuzzy-vq": "--model fuzzy-vq-enrolled.vxm --words 香蕉,seven --sensitivity 0.95 words.flac",
    "enrolled on inbc": "--model inbc-enrolled.vxm --words banana,radio sentence.flac",
}
SEARCHED = {
    "enrolled": "--model enrolled.vxm --grammar digits --words 香蕉",
    "dtw": "--model dtw.vxm --words window,seven",
}


def voxdial(*args):
    return subprocess.run([*VOXDIAL, *map(str, args)], check=True, stdout=subprocess.PIPE, text=True).stdout


def write(name, value):
    Path(f"{name}.json").write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def speech():
    for name, text in SPEECH.items():
        samples = spaced([tight(part) for part in text.split(", ")], pause=0.7, noise=1e-4)
        soundfile.write(f"{name}.flac", samples, 8000)
    for number, take in enumerate(takes("banana", "rms"), 1):
        soundfile.write(f"take-{number}.flac", take, 8000)


def models(scratch):
    words = write_folder(scratch / "words")
    for method, flags in TRAINED.items():
        voxdial("train", words, "--method", method, *flags.split(), "--out", f"{method}.vxm")
    banana = sorted(Path().glob("take-*.flac"))
    voxdial("enroll", "香蕉", *banana, "--model", "enrolled.vxm")
    voxdial("enroll", "香蕉", *banana, "--base", "fuzzy-vq.vxm", "--model", "fuzzy-vq-enrolled.vxm")
    radio = sorted(write_folder(scratch / "more", ["radio"]).glob("radio/rms_*"))
    voxdial("enroll", "radio", *radio, "--base", "inbc.vxm", "--model", "inbc-enrolled.vxm")


def detections():
    heard = {}
    for name, flags in SPOTTED.items():
        args = shlex.split(flags)
        heard[name] = {
            "args": args,
            "events": list(map(json.loads, voxdial("spot", "--json", *args).splitlines())),
        }
    write("detections", heard)


def phone_book():
    """Three contacts, memory 3, and two calls."""
    state = ("--state-dir", Path("state").absolute())
    voxdial("contacts", "add", "Ann Lee", "+1 (555) 010-0199", *state)
    voxdial("contacts", "add", "奶奶", "5550142", "--spoken", "香蕉", *state)
    voxdial("contacts", "add", "Siobhán", "02079460000", "--spoken", "siobhan=SH IH V AO N", *state)
    with Daemon("--input", "-", "--no-confirm", "--wake-word", "none", *state) as daemon:
        daemon.request("keys", keys="5550173")
        daemon.feed(spaced([tight("memory"), tight("three")], pause=0.7))
        wait_until(lambda: "Stored" in daemon.request("status")["telephone"]["lcd"][0])
        for number in ("5550142", "5550108"):
            daemon.request("keys", keys=f"{number}#")
            daemon.wait_for("call.connected")
            daemon.request("hangup")
            daemon.wait_for("call.ended")
        daemon.finish()
    write("contacts", list(map(json.loads, voxdial("contacts", "list", "--json", *state).splitlines())))


def signatures():
    """Each exported name, and each method of an exported class, with its parameters."""

    def parameters(function):
        if not inspect.isfunction(function.__init__ if inspect.isclass(function) else function):
            return None
        shown = inspect.signature(function).parameters.values()
        return str(inspect.Signature([one.replace(annotation=one.empty) for one in shown]))

    found = {}
    for package in (import_module(f"voxdial.{name}") for name in PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            found[f"{package.__name__}:{name}"] = parameters(value)
            for part, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                function = getattr(member, "fget", member)
                if part[0] != "_" and getattr(function, "__module__", "").startswith("voxdial"):
                    found[f"{package.__name__}:{name}.{part}"] = parameters(member)
    write("signatures", found)


def flags(*command):
    """For each command, its flags and what stands for their values in its help."""
    options, _, commands = voxdial(*command, "--help").partition("\nOptions:")[2].partition("\nCommands:")
    own = {}
    for names, value in re.findall(r"^  (-[\w-]+(?:(?:,| /) -[\w-]+)*) ?(\S*)", options, re.M):
        own |= dict.fromkeys(re.findall(r"-[\w-]+", names), value)
    found = {" ".join(command): own}
    for name in re.findall(r"^  (\w+)", commands, re.M):
        found |= flags(*command, name)
    return found


def worker_exchanges(scratch):
    """The orders that a master gave to a worker, each with the worker's result."""
    for name, args in SEARCHED.items():
        with zmq.Context() as context, context.socket(zmq.ROUTER) as up, context.socket(zmq.DEALER) as down:
            up.linger = down.linger = 0
            up.bind(f"ipc://{scratch}/worker")
            down.connect(f"ipc://{scratch}/master")
            worker = subprocess.Popen([*VOXDIAL, "worker", f"ipc://{scratch}/worker"])
            address, hello = up.recv_multipart()
            exchange = []
            with Daemon(
                *args.split(), "--input", "-", "--workers", 0, "--listen", f"ipc://{scratch}/master"
            ) as daemon:
                daemon.wait_ready()
                down.send(hello)
                fed = None
                while not fed or time.monotonic() < fed + 5:
                    order = down.recv()
                    up.send_multipart([address, order])
                    while (result := up.recv_multipart()[1])[1] == 5:  # Another hello.
                        pass
                    down.send(result)
                    exchange.append([msgspec.msgpack.decode(order), msgspec.msgpack.decode(result)])
                    if not fed and order[1] == 4:  # The first ping: the worker has its words.
                        daemon.feed(soundfile.read("words.flac")[0])
                        fed = time.monotonic()
            worker.kill()
            worker.wait()
        Path(f"{name}.exchange").write_bytes(zlib.compress(msgspec.msgpack.encode(exchange), 9))


def main(folder):
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(folder):
        speech()
        models(Path(scratch))
        detections()
        phone_book()
        signatures()
        write("flags", flags())
        worker_exchanges(Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
