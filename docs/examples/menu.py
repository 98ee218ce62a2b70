"""A voice menu for `voxdial audiosocket`: callers say their year of birth and hear its zodiac animal.

Usage: python menu.py EVENTS [CONTROL]. With no control socket it only prints what it would say.
"""

import json
import sys

import zmq

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
KEYS = {**dict(zip("0123456789", DIGITS, strict=True)), "#": "yes", "*": "no"}
ANIMALS = [
    "rat",
    "ox",
    "tiger",
    "rabbit",
    "dragon",
    "snake",
    "horse",
    "goat",
    "monkey",
    "rooster",
    "dog",
    "pig",
]

context = zmq.Context()
events, control = context.socket(zmq.SUB), context.socket(zmq.REQ)
events.connect(sys.argv[1])
for topic in ("call.", "keyword.", "key."):
    events.subscribe(topic)
if sys.argv[2:]:
    control.connect(sys.argv[2])


def ask(command, call, **fields):
    print(call, command, *fields.get("prompts", ()), flush=True)
    if sys.argv[2:]:
        control.send_json({"command": command, "call": call, **fields})
        if error := control.recv_json().get("error"):  # The caller may have just hung up.
            print(error, file=sys.stderr)


years = {}  # By call: the digits so far.
while True:
    topic, body = events.recv_multipart()
    event = json.loads(body)
    call, word = event["call"], event.get("word") or KEYS.get(event.get("key"))
    if topic == b"call.connected" or (word == "no" and call in years):
        years[call] = []
        ask("play", call, prompts=["say your year of birth"])
    elif topic == b"call.ended":
        years.pop(call, None)
    elif call not in years:
        continue
    elif word in DIGITS and len(years[call]) < 4:
        years[call].append(word)
        if len(years[call]) == 4:
            ask("play", call, prompts=[*years[call], "is that right"])
    elif word == "yes" and len(years[call]) == 4:
        year = int("".join(str(DIGITS.index(digit)) for digit in years.pop(call)))
        ask("play", call, prompts=["your animal is the", ANIMALS[(year - 4) % 12]])
        ask("hangup", call)
