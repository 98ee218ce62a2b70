import os
import shutil
import socket
import subprocess
import threading
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from audio_forms import FORMS, make_form, need
from flite_voice import record
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate
from voxdial.dsp import VoxdialError
from voxdial.hw.audio import find_recordings, read_audio, read_blocks


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return record("seven, three, nine, one", tmp_path_factory.mktemp("clean") / "clean.wav")


def likeness(samples, clean):
    """Correlation at the best lag, since codecs add delay."""
    a, b = (x - x.mean() for x in (samples, soundfile.read(clean)[0]))
    assert abs(len(a) - len(b)) < 1600
    return correlate(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b)


def piped(data, folder):
    """A named pipe that delivers `data`."""
    os.mkfifo(pipe := folder / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    return pipe


@pytest.mark.parametrize("name", FORMS)
def test_every_form_decodes_to_the_same_sound(clean, name, tmp_path, capfd):
    assert likeness(read_audio(make_form(clean, name, tmp_path)), clean) > 0.95
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW", "ALAW"])
def test_samples_equal_those_of_libsndfile(subtype, tmp_path):
    soundfile.write(path := tmp_path / "ramp.wav", np.linspace(-1, 1, 70000), 8000, subtype)
    np.testing.assert_array_equal(read_audio(path), soundfile.read(path, dtype="float32")[0])


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
@pytest.mark.parametrize("through_pipe", [True, False])
def test_a_wav_with_no_length(clean, length, through_pipe, tmp_path):
    data = bytearray(clean.read_bytes())
    data[4:8] = data[40:44] = length.to_bytes(4, "little")
    (path := tmp_path / "saved.wav").write_bytes(data)
    samples = read_audio(piped(data, tmp_path) if through_pipe else path)
    np.testing.assert_array_equal(samples, read_audio(clean))


@pytest.mark.parametrize("name", ["x.flac", "x.sln", "gsm.wav", "x.mp3", "untagged vbr.mp3", "m4a.wav"])
def test_other_forms_on_a_pipe(clean, name, tmp_path):
    assert likeness(read_audio(piped(make_form(clean, name, tmp_path).read_bytes(), tmp_path)), clean) > 0.95


@pytest.mark.parametrize("container", ["flac", "wav", "ogg", "au", "mp3"])
def test_what_ffmpeg_wrote_to_a_pipe(clean, container, tmp_path):
    command = [need("ffmpeg"), "-nostdin", "-i", clean, "-ar", "16000", "-f", container, "-"]
    (path := tmp_path / "saved").write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    assert likeness(read_audio(path), clean) > 0.95


def test_a_pipe_yields_what_has_arrived(clean, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pipe.open("r+b", buffering=0) as writer:
        writer.write(clean.read_bytes()[: 44 + 200])
        assert len(next(read_blocks(pipe))) == 100


def test_tags_after_the_audio_are_not_played(clean, tmp_path):
    (path := tmp_path / "tagged.wav").write_bytes(clean.read_bytes() + b"LIST\4\0\0\0INFO")
    np.testing.assert_array_equal(read_audio(path), read_audio(clean))


def test_blocks_have_the_size_asked_for(clean):
    blocks = list(read_blocks(clean, 96))
    assert {len(block) for block in blocks[:-1]} == {96}
    np.testing.assert_array_equal(np.concatenate(blocks), read_audio(clean))


def test_a_long_file_is_streamed_or_refused(tmp_path):
    with (path := tmp_path / "hour.sln").open("wb") as file:
        file.truncate(2 * 8000 * 3600)
    tracemalloc.start()
    n_samples = sum(map(len, read_blocks(path)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_samples == 8000 * 3600
    assert peak < 4 << 20
    with pytest.raises(VoxdialError, match="longer than the limit of 10 s"):
        read_audio(path, 10)


CUT = ["float.wav", "gsm.wav", "rf64.wav", "x.flac", "x.ogg", "x.opus", "x.mp3", "x.aiff", "x.au", "x.gsm"]


@pytest.mark.parametrize("name", [*CUT, "x.m4a", "m4a.wav", "x.webm"])
def test_a_truncated_file_is_refused_in_one_line(clean, name, tmp_path, capfd):
    data = (path := make_form(clean, name, tmp_path)).read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3 + 1])
    with pytest.raises(VoxdialError, match=f"{name}: it is truncated"):
        read_audio(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "data", "reason"),
    [
        ("a.wav", b"", "it is empty"),
        ("a.wav", b"Dear diary,\n" * 50, "text, not audio"),
        ("a.ulaw", b"Dear diary,\n" * 50, "text, not audio"),
        ("a.mp3", "Dear diary,\n".encode("utf-16") * 1, "text, not audio"),
        ("a.wav", b"\x89PNG" + bytes(range(256)) * 9, "not audio in a known format"),
        ("a.wav", b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\1", "truncated inside its WAV header"),
        ("a.wav", b"RIFF\0\0\0\0WAVE" + bytes(99), "header is damaged"),
    ],
    ids=range(7),
)
def test_what_is_not_audio_is_refused(name, data, reason, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(VoxdialError, match=f"{name}: .*{reason}"):
        read_audio(tmp_path / name)


def test_missing_files_folders_and_bare_headers(tmp_path):
    soundfile.write(tmp_path / "bare.wav", np.zeros(0), 8000)
    for name, reason in [("gone.wav", "No such file"), (".", "Is a directory"), ("bare.wav", "no audio")]:
        with pytest.raises(VoxdialError, match=reason):
            read_audio(tmp_path / name)


@pytest.mark.parametrize("byte", [b"\xff", b"\x7f", b"\x7e", b"\x55", b"\xd5"])
def test_headerless_silence_is_taken_for_neither_text_nor_mp3(byte, tmp_path):
    (path := tmp_path / "quiet.ulaw").write_bytes(byte * 8000)
    assert len(read_audio(path)) == 8000


@given(st.dictionaries(st.integers(12, 43).filter(lambda at: at not in (20, 21)), st.integers(0, 255)))
def test_a_damaged_wav_header_never_crashes(clean, damage):
    data = bytearray(clean.read_bytes()[:2000])
    data[40:44] = bytes(4)
    for at, byte in list(damage.items())[:3]:
        data[at] = byte
    (path := clean.with_name("damaged.wav")).write_bytes(data)
    with suppress(VoxdialError):
        assert np.isfinite(read_audio(path)).all()


def test_ffmpeg_follows_no_playlist(clean, tmp_path):
    need("ffmpeg")
    shutil.copy(clean, tmp_path / "other.wav")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        # The last byte gets each list past our own refusal of text.
        lists = {
            "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n#\1",
            "a.m4a": "ffconcat version 1.0\nfile other.wav\n#\1",
        }
        for name, text in lists.items():
            (tmp_path / name).write_text(text)
            with pytest.raises(VoxdialError, match="not audio in a known format"):
                read_audio(tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_without_ffmpeg_only_m4a_is_lost(clean, tmp_path, monkeypatch):
    m4a, mp3 = make_form(clean, "x.m4a", tmp_path), make_form(clean, "x.mp3", tmp_path)
    monkeypatch.setenv("PATH", "")
    assert likeness(read_audio(mp3), clean) > 0.95
    with pytest.raises(VoxdialError, match="install the package ffmpeg"):
        read_audio(m4a)


def test_word_folders(tmp_path):
    for name in ["Lights  On/b.wav", "Lights  On/ann/a", "cafe\u0301/a.ogg", "cafe\u0301/._a.ogg", ".git/x"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "Lights  On/Thumbs.db").touch()
    (tmp_path / "Lights  On/loop").symlink_to(tmp_path)
    found = {word: [path.name for path in paths] for word, paths in find_recordings(tmp_path).items()}
    assert found == {"lights on": ["a", "b.wav"], "café": ["a.ogg"]}
    (tmp_path / "stop").mkdir()
    with pytest.raises(VoxdialError, match="stop holds no recordings"):
        find_recordings(tmp_path)
    with pytest.raises(VoxdialError, match="no word folders"):
        find_recordings(tmp_path / "stop")
