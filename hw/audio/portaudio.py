"""PortAudio, loaded on demand, and the choice of a device."""

import threading
from typing import Any, Literal, NamedTuple

from ...dsp import RATE, VoxdialError

Direction = Literal["input", "output"]

# PortAudio is not thread-safe, and a rescan frees every open stream.
_lock = threading.RLock()
_streams: set[Any] = set()


class Device(NamedTuple):
    number: int
    name: str
    inputs: int
    outputs: int
    rate: int
    default_input: bool
    default_output: bool


def library() -> Any:
    """The sounddevice module."""
    try:
        import sounddevice
    except OSError:
        raise VoxdialError(
            "live audio needs PortAudio; install the package libportaudio2 (Fedora, Homebrew: portaudio)"
        ) from None
    except Exception as error:  # Its own error type, which cannot be named when the import fails.
        raise VoxdialError(f"cannot start PortAudio: {error}") from None
    return sounddevice


def list_devices() -> list[Device]:
    with _lock:
        sounddevice = library()
        source, sink = sounddevice.default.device
        return [
            Device(
                number,
                info["name"],
                info["max_input_channels"],
                info["max_output_channels"],
                round(info["default_samplerate"]),
                number == source,
                number == sink,
            )
            for number, info in enumerate(sounddevice.query_devices())
        ]


def find_device(name: str | int | None, direction: Direction) -> Device:
    """Pick a device by number, name or part of its name; `None` and "default" mean the system's choice."""
    usable = [device for device in list_devices() if getattr(device, f"{direction}s")]
    wanted = "default" if name is None else str(name).casefold()
    if wanted == "default":
        found = [device for device in usable if getattr(device, f"default_{direction}")]
    elif wanted.isdecimal():
        found = [device for device in usable if device.number == int(wanted)]
    else:
        found = [device for device in usable if device.name.casefold() == wanted]
        found = found or [device for device in usable if wanted in device.name.casefold()]
    if not found:
        raise VoxdialError(f"there is no audio {direction} {name or wanted!r}; `voxdial devices` lists them")
    if len(found) > 1:
        raise VoxdialError(f"{name!r} fits several audio {direction}s: {', '.join(d.name for d in found)}")
    return found[0]


def open_stream(device: Device, direction: Direction, block_ms: float, **options: Any) -> Any:
    """Open and start a float32 stream, at 8 kHz if the device offers that, else at its own rate."""
    sounddevice = library()
    factory = sounddevice.RawInputStream if direction == "input" else sounddevice.RawOutputStream
    most = getattr(device, f"{direction}s")
    reason = ""
    with _lock:
        # Two channels before one: a microphone may be wired to either.
        for channels in dict.fromkeys((min(2, most), 1, most)):
            for rate in dict.fromkeys((RATE, device.rate, 48000, 44100, 16000)):
                form = {"device": device.number, "samplerate": rate, "channels": channels, "dtype": "float32"}
                stream = None
                try:
                    # The check is silent, whereas a failed open prints ALSA's complaints.
                    getattr(sounddevice, f"check_{direction}_settings")(**form)
                    stream = factory(**form, blocksize=round(rate * block_ms / 1000), **options)
                    stream.start()
                except sounddevice.PortAudioError as error:
                    reason = str(error.args[0])
                    if stream is not None:
                        stream.close()
                else:
                    _streams.add(stream)
                    return stream
    raise VoxdialError(f"cannot open the audio {direction} {device.name!r}: {reason}")


def close_stream(stream: Any) -> None:
    """Stop at once, dropping what is buffered. Safe on a device that has gone."""
    with _lock:
        stream.close(ignore_errors=True)
        _streams.discard(stream)


def rescan() -> None:
    """Notice devices plugged in since the start. Does nothing while any stream is open."""
    with _lock:
        if _streams:
            return
        sounddevice = library()
        try:
            # PortAudio lists devices only as it starts, and sounddevice has no public way to restart it.
            if sounddevice._initialized:
                sounddevice._terminate()
            sounddevice._initialize()
        except sounddevice.PortAudioError as error:
            raise VoxdialError(f"cannot start PortAudio: {error}") from None


def find_again(name: str | None, direction: Direction) -> Device:
    """Find a device by the full name it once had. Replugging may change ALSA's "(hw:1,0)" at its end."""
    try:
        return find_device(name, direction)
    except VoxdialError:
        return find_device(name and name.partition(" (hw:")[0], direction)
