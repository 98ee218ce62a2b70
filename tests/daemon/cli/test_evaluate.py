import runpy
import tomllib

import pytest
from commands import voxdial
from flite_voice import record
from voxdial.daemon.offline.calibration import calibrate, store_sensitivities
from voxdial.daemon.settings import load_settings
from voxdial.spotting import Detection

WORDS = ("--words", "seven,three,nine")
TABLE = """file start end word
seven/a.wav 0.5 1.2 seven
nine/a.wav 0.5 1.2 nine
nine/b.wav 0.5 1.2 nine
""".replace(" ", "\t")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One of its three recordings is wrongly labelled."""
    folder = tmp_path_factory.mktemp("words")
    for name, text in {"seven/a": "seven", "nine/a": "nine", "nine/b": "three"}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        record(text, folder / f"{name}.wav", "rms")
    return folder


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return record(
        "Heaven knows, eleven of them went to Devon for the whole summer. Seven.",
        tmp_path_factory.mktemp("room") / "a.wav",
        "rms",
    )


def figures(*args):
    outcome = voxdial("evaluate", "--json", *args)
    assert outcome.status == 0, outcome.err
    return outcome.events[0]


def test_folders_of_words(folder):
    found = figures(folder, *WORDS)
    assert [found[key] for key in ("words", "detected", "false_alarms", "strings_right")] == [
        3,
        66.7,
        33.3,
        66.7,
    ]
    assert found["confusions"] == [{"said": "nine", "heard": "three", "count": 1}]
    assert "66.7% of 3 keywords" in voxdial("evaluate", folder, *WORDS).out


@pytest.mark.parametrize("from_a_spreadsheet", [False, True])
def test_a_table_gives_the_same(folder, from_a_spreadsheet):
    text = (
        TABLE.replace("\t", ";")
        .replace(".5", ",5")
        .replace("/", "\\")
        .replace(";nine", "; Nine")
        .replace("word", "Word")
    )
    (table := folder / "labels.tsv").write_text(*((text, "utf-16") if from_a_spreadsheet else (TABLE,)))
    assert figures(table, *WORDS) == figures(folder, *WORDS)


def test_background_audio_counts_its_hours_and_its_alarms(folder, room):
    alone = figures("--background", room, "--words", "seven,nine")
    n_alarms = len(voxdial("spot", "--json", room, "--words", "seven,nine").events)
    assert n_alarms
    assert alone["detected"] is None
    assert alone["false_alarms_per_keyword_hour"] == pytest.approx(n_alarms / 2 / alone["hours"], rel=0.05)
    assert figures(folder, "--background", room, *WORDS)["files"] == 4


def test_the_sweeps_equal_separate_runs(folder, tmp_path):
    found = figures(folder, *WORDS, "--pruning-table", "--plot", tmp_path / "a.png")
    assert len(found["pruning"]) == 13
    for row in found["pruning"][0], found["pruning"][3], found["pruning"][12]:
        alone = figures(
            folder, *WORDS, *(f"--{name}={row.pop(name) or 'off'}" for name in ("r1", "r2", "r3"))
        )
        assert row.items() <= alone.items()
    (middle,) = (point for point in found["curve"] if point.pop("sensitivity") == 0.5)
    assert middle.items() <= found.items()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_an_unreadable_file_is_named_and_left_out(folder):
    (table := folder / "more.tsv").write_text(TABLE + "gone.wav\t0\t1\tnine\n")
    outcome = voxdial("evaluate", "--json", table, *WORDS)
    assert "gone.wav" in outcome.refusal()
    assert outcome.events[0]["words"] == 3


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a\tb\n", "needs a header"),
        (TABLE[:20], "lists no recordings"),
        (TABLE + "a.wav\t2\t1\tx", "line 5 needs"),
    ],
)
def test_a_bad_table(text, reason, tmp_path):
    (tmp_path / "a.tsv").write_text(text)
    assert reason in voxdial("evaluate", tmp_path / "a.tsv").refusal()


def test_real_speech_scores_as_with_the_reference_scorer(speech):
    table = speech / "test/accents.tsv"
    events = voxdial("spot", "--json", "--grammar", "digits", speech / "test/accents").events
    scorer = runpy.run_path(str(speech / "score.py"))
    expected = scorer["score"](table, events, set(scorer["DIGITS"].split(",")))
    assert expected.items() <= figures(table, "--grammar", "digits").items()


def test_calibration_lowers_only_noisy_words_and_follows_knock_on_alarms():
    scores = {"a": [0.7, 0.6], "b": [0.65], "c": [], "d": [0.999]}

    def listen(sensitivities):
        alarms = [Detection(w, 0, 1, s) for w in scores for s in scores[w] if s >= 1 - sensitivities[w]]
        masked = any(found.word == "a" for found in alarms)
        return [("room", found) for found in alarms if not (masked and found.word == "b")], 3600

    start = dict.fromkeys(scores, 0.5)
    assert calibrate(listen, start, 0.5).sensitivities == pytest.approx(
        {"a": 0.28, "b": 0.33, "c": 0.5, "d": 0.05}, abs=0.011
    )
    assert calibrate(listen, start, 1).sensitivities == pytest.approx(start | {"a": 0.38}, abs=0.011)


@pytest.mark.parametrize(
    "text",
    [
        "",
        '[lcd]\nport = "a"  # mine',
        '[spotting]\nsensitivity = 0.6  # mine\n[lcd]\nport = "a"',
        '[Spotting.Word-Sensitivity]\n"Lights  On" = 0.9\nstop = 0.7  # mine\n[lcd]',
        "[spotting]\nword_sensitivity = { stop = 0.7 }  # mine",
        "spotting = { sensitivity = 0.6 }  # mine",
        'spotting.sensitivity = 0.6  # mine\nlcd.port = "a"',
        "[spotting.word_sensitivity]\nstop = 0.7  # mine\n[lcd]\n[spotting]\nsensitivity = 0.6",
    ],
)
def test_storing_keeps_the_rest_of_a_settings_file(text, tmp_path):
    (path := tmp_path / "a.toml").write_text(text, "utf-16", newline="\r\n")
    old = load_settings(path)
    store_sensitivities(path, {"lights on": 0.25, "你好": 0.1})
    new = load_settings(path)
    assert ("# mine" in path.read_text()) == ("# mine" in text)
    assert (new.lcd, new.spotting.sensitivity) == (old.lcd, old.spotting.sensitivity)
    kept = {word: value for word, value in old.spotting.word_sensitivity.items() if word == "stop"}
    stored = {" ".join(word.lower().split()): value for word, value in new.spotting.word_sensitivity.items()}
    assert stored == kept | {"lights on": 0.25, "你好": 0.1}


def test_spot_uses_what_calibrate_stored(room, tmp_path):
    config, words = tmp_path / "a.toml", ("--words", "seven,cancel")
    before = voxdial("spot", "--json", room, *words, "--sensitivity", 0.99).events
    assert voxdial("calibrate", room, room, *words, "--config", config, "--dry-run").status == 0
    assert not config.exists()
    config.write_text("[spotting]\nsensitivity = 0.99")
    assert voxdial("calibrate", room, room, *words, "--config", config).status == 0
    assert tomllib.loads(config.read_text())["spotting"]["word_sensitivity"]["seven"] < 0.5
    after = voxdial("spot", "--json", room, *words, "--config", config).events
    assert before
    assert all(event["score"] >= 0.95 for event in after)


def test_calibrate_stores_nothing_from_bad_audio(folder, tmp_path):
    for file, reason in [("gone.wav", "No such file"), ("nine/a.wav", "too little")]:
        assert reason in voxdial("calibrate", folder / file, "--config", tmp_path / "a.toml").refusal()
    assert not (tmp_path / "a.toml").exists()
