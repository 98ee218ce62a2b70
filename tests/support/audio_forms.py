"""One recording in the forms that people have it in, made by sox and ffmpeg."""

import shutil
import subprocess

import pytest

# File name -> sox's output options, and its effects.
_SOX = {
    "11k.wav": ("-r 11025", ""),
    "44k stereo.wav": ("-r 44100 -c 2", ""),
    "96k 24 bit.wav": ("-r 96000 -b 24", ""),
    "8 bit.wav": ("-b 8", ""),
    "32 bit.wav": ("-b 32", ""),
    "float.wav": ("-e float -b 32", ""),
    "double.wav": ("-e float -b 64", ""),
    "big-endian.wav": ("-B", ""),
    "mu.wav": ("-e mu-law", ""),
    "a.wav": ("-e a-law", ""),
    "gsm.wav": ("-e gsm-full-rate", ""),
    "adpcm.wav": ("-e ima-adpcm", ""),
    "x.flac": ("-r 48000", ""),
    "x.ogg": ("-r 22050", ""),
    "x.aiff": ("", ""),
    "x.au": ("", ""),
    "x.gsm": ("", ""),
    "x.ulaw": ("-t ul", ""),
    "X.ALAW": ("-t al", ""),
    "x.sln": ("-t s16", ""),
    "x.sln16": ("-t s16 -r 16000", ""),
    "flac.wav": ("-t flac", ""),
    "wav.mp3": ("-t wav", ""),
    "wav.ulaw": ("-t wav", ""),
    "flac.gsm": ("-t flac", ""),
    "flac.raw": ("-t flac", ""),
    "Grüße 你好, -1.wav": ("", ""),
    "left dead.wav": ("-r 16000", "remix 0 1"),
    "opposed.flac": ("-r 44100", "remix 1 1i"),
    "offset.wav": ("", "dcshift 0.2"),
    "quiet.wav": ("", "gain -24"),
}
_FFMPEG = {
    "x.mp3": "-ar 44100 -ac 2",
    "untagged vbr.mp3": "-ar 22050 -q:a 4 -write_xing 0 -id3v2_version 0",
    "x.opus": "-ar 48000",
    "x.m4a": "-ar 44100 -movflags +faststart",
    "m4a.wav": "-ar 16000 -f ipod",
    "x.webm": "-ar 48000",
    "rf64.wav": "-rf64 always",
}
FORMS = (*_SOX, *_FFMPEG)


def need(program):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    return program


def make_form(source, name, folder):
    target = folder / name
    if name in _SOX:
        options, effects = _SOX[name]
        command = [need("sox"), "-D", source, *options.split(), target, *effects.split()]
    else:
        command = [need("ffmpeg"), "-nostdin", "-v", "error", "-i", source, *_FFMPEG[name].split(), target]
    subprocess.run(command, check=True, capture_output=True)
    return target
