"""Records the telephone's fixed prompts with Kokoro-82M: `python docs/make_voice.py KOKORO_FOLDER`.

It needs the extra `train`, and espeak-ng.
"""

import json
import sys
from pathlib import Path

import numpy as np
import soundfile
from voxdial.daemon.telephone.speech import KEY_NAMES, SENTENCES
from voxdial.daemon.telephone.voice import FOLDER, trimmed
from voxdial.dsp import RATE
from voxdial.spotting.learned.recipe.voices import Kokoro

VOICE, SPEED = "af_heart", 0.95

kokoro = Kokoro(Path(sys.argv[1]))
spoken = {text: text for text in SENTENCES.values()}
# A comma keeps the voice up, as inside a group of digits.
spoken |= {name + stop: name + (stop or ",") for name in KEY_NAMES.values() for stop in ("", ".")}
sounds = [trimmed(kokoro.say_as(text, VOICE, SPEED)) for text in spoken.values()]
edges = np.cumsum([0, *map(len, sounds)]).tolist()
FOLDER.mkdir(exist_ok=True)
soundfile.write(FOLDER / "voice.flac", np.concatenate(sounds), RATE, "PCM_16")
rows = [f"{json.dumps(text)} = {edges[at : at + 2]}" for at, text in enumerate(spoken)]
head = "# Where each prompt lies in voice.flac, in samples. docs/make_voice.py writes both."
(FOLDER / "voice.toml").write_text("\n".join([head, *rows, ""]))
