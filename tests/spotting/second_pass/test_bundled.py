"""The bundled second pass, through the Python API and `spot`."""

import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
from audio_forms import need
from commands import voxdial
from flite_voice import say
from voxdial.dsp import RATE
from voxdial.hw.audio import read_audio
from voxdial.spotting import Phrase, Spotter, Vocabulary, load_model
from voxdial.spotting.second_pass import rescorer

ROOT = Path(__file__).parents[3]
HOME = ROOT / "docs/examples/home.jsgf"
NEAR_MISS = "turn on the bathroom light"


def spot(samples, vocabulary, model=None, size=RATE, **options):
    spotter = Spotter(model, vocabulary, **options)
    pieces = (samples[at : at + size] for at in range(0, len(samples), size))
    return [found for piece in pieces for found in spotter.process(piece)] + spotter.flush()


def phrases(samples, model=None, **options):
    found = spot(samples, Vocabulary(grammar=HOME), model, **options)
    return [each.text for each in found if isinstance(each, Phrase)]


def test_it_adds_at_most_50_mb_to_the_package():
    assert rescorer.BUNDLED.stat().st_size < 50e6


@pytest.mark.parametrize("model", ["default", ROOT / "tests/promises/0.1.0/enrolled.vxm"])
def test_a_sentence_just_outside_the_grammar_is_not_taken_for_one_inside(model):
    """A model file of the first release gains as much."""
    samples, model = say(NEAR_MISS, "turn off the bedroom light", pause=1.5), load_model(model)
    assert len(phrases(samples, model, second_pass=False)) == 2
    assert phrases(samples, model) == ["turn off the bedroom light"]


def test_a_sure_keyword_comes_as_soon_as_without_it_and_loads_no_network(monkeypatch):
    def first_event(**options):
        spotter = Spotter(vocabulary=Vocabulary(words=["okay telephone"]), **options)
        samples = say("okay telephone", pause=1)
        steps = range(0, len(samples), 96)
        return next((at, found) for at in steps if (found := spotter.process(samples[at : at + 96])))

    monkeypatch.setattr(rescorer, "_shared_engine", pytest.fail)
    assert first_event() == first_event(second_pass=False)


def test_digits_stream_unless_their_final_form_is_asked_for():
    samples, digits = say("five five five, double seven", pause=1), Vocabulary(grammar="digits")
    streamed = spot(samples, digits)
    assert streamed == spot(samples, digits, second_pass=False) and len(streamed) < 5
    final = spot(samples, digits, final_digits=True)
    assert [each.word for each in final] == ["five", "five", "five", "seven", "seven"]
    assert final == spot(samples, digits, size=97, final_digits=True)


def test_real_numbers_are_right_more_often_with_it(speech):
    said = {}
    for row in (speech / "test/own-phones.tsv").read_text().splitlines()[1:]:
        file, *_, word = row.split("\t")
        said.setdefault(file, []).append(word)

    def n_right(**options):
        found = (
            spot(read_audio(speech / "test" / file), Vocabulary(grammar="digits"), **options) for file in said
        )
        return sum(
            [each.word for each in own] == words for own, words in zip(found, said.values(), strict=True)
        )

    assert n_right(final_digits=True) >= n_right(second_pass=False) + len(said) / 10


def test_spot_follows_the_flag_and_then_the_setting(tmp_path):
    def gives_a_phrase(*flags):
        return bool(voxdial("spot", "--grammar", HOME, *flags, tmp_path / "a.wav").out)

    soundfile.write(tmp_path / "a.wav", say(NEAR_MISS, pause=1), RATE)
    (config := tmp_path / "a.toml").write_text("spotting.second_pass = false")
    assert not gives_a_phrase() and gives_a_phrase("--second-pass", "off")
    assert gives_a_phrase("--config", config) and not gives_a_phrase(
        "--config", config, "--second-pass", "on"
    )


def test_without_its_file_the_first_pass_goes_on_with_a_warning(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(rescorer, "BUNDLED", tmp_path / "absent.vxm")
    assert phrases(say("turn on the kitchen light", pause=1)) == ["turn on the kitchen light"]
    assert "absent.vxm: No such file" in caplog.text


def test_it_needs_no_pytorch_and_opens_no_network_socket(tmp_path):
    """ONNX Runtime would report its use to its maker, if it were not told otherwise."""
    soundfile.write(tmp_path / "a.wav", say("turn on the kitchen light", pause=1), RATE)
    program = f"""if True:
        import sys
        from voxdial.hw.audio import read_audio
        from voxdial.spotting import Spotter, Vocabulary
        spotter = Spotter(vocabulary=Vocabulary(grammar={str(HOME)!r}))
        assert spotter.process(read_audio({str(tmp_path / "a.wav")!r})) + spotter.flush()
        print("onnxruntime" in sys.modules, "torch" in sys.modules)"""
    strace = [need("strace"), "-f", "--seccomp-bpf", "-e", "trace=socket", "-o", tmp_path / "calls"]
    command = [
        *strace,
        "env",
        "-u",
        "ORT_DISABLE_TELEMETRY",
        f"HOME={tmp_path}",
        sys.executable,
        "-c",
        program,
    ]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "True False\n"
    assert "AF_INET" not in (tmp_path / "calls").read_text()
    assert not list(tmp_path.rglob("*icrosoft*"))


def test_only_a_second_pass_makes_the_first_seek_phrases_more_eagerly():
    def share(plan):
        return plan.share([0]).to_bytes()

    model, home = load_model(), Vocabulary(grammar=HOME)
    alone, both = (share(Spotter(model, home, second_pass=is_on)._decoder.plan) for is_on in (False, True))
    assert alone == share(model.plan(home)) != both
