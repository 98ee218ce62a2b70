import numpy as np
import pytest
from flite_voice import say
from voxdial.daemon.settings import load_settings
from voxdial.spotting import Spotter, Vocabulary, load_model, save_model
from voxdial.spotting.enrol import enroll
from voxdial.spotting.loading import model_stamp


def words(model, samples, second_pass=False, **vocabulary):
    spotter = Spotter(model, Vocabulary(**vocabulary), second_pass=second_pass)
    return [each.word for each in spotter.process(np.pad(samples, 4000)) + spotter.flush()]


def test_it_has_the_default_models_words_in_under_a_quarter_of_the_weights():
    small, default = load_model("small"), load_model()
    sizes = [each.quantiser.network.weights.layers.quads.size for each in (small, default)]
    assert small.words == default.words and sizes[0] < sizes[1] / 4


@pytest.mark.parametrize("second_pass", [False, True])
def test_it_hears_numbers_and_typed_words(second_pass):
    model, number = load_model("small"), "four one five nine two six"
    assert words(model, say(number), second_pass, grammar="number") == number.split()
    talk = say("please turn the kitchen lights on")
    assert words(model, talk, second_pass, words=["kitchen lights", "garage door"]) == ["kitchen lights"]


def test_a_word_can_be_enrolled_on_it():
    take = np.pad(say("marmalade"), 4000)
    model = enroll(load_model("small"), "jam", [take, 0.7 * take])
    assert words(model, take, words=["jam"]) == ["jam"]
    assert words(model, say("seven telephones"), words=["jam"]) == []


def test_a_users_file_of_that_name_is_still_opened(tmp_path, monkeypatch):
    config = tmp_path / "settings.toml"
    config.write_text('[spotting]\nmodel = "small"')
    assert load_settings(config).model_file is None
    save_model(load_model("classic"), tmp_path / "small")
    assert load_settings(config).model_file == tmp_path / "small"
    monkeypatch.chdir(tmp_path)
    assert load_model("small").quantiser.kind == load_model("classic").quantiser.kind
    assert model_stamp("small")
