import stat
from dataclasses import replace

import pytest
from commands import voxdial
from flite_voice import padded, record
from voxdial.daemon.service.sip_setup import set_up_account
from voxdial.daemon.settings import load_settings
from voxdial.daemon.telephone.book.contact import Phone
from voxdial.daemon.telephone.book.store import Contact, PhoneBook, Store
from voxdial.spotting import Spotter, Vocabulary, load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.kept import takes_path

ANN = Contact("Ann Lée", "5550100").with_phones([Phone("5550100", "home"), Phone("+447700900123", "mobile")])
BOOK = PhoneBook((ANN, Contact("Bob", "5550101", spoken="bobby")), {3: "5550103"}, "5550199")
GRAMMAR = "#JSGF V1.0;\ngrammar house;\npublic <lights> = lights (on | off);\n"


def installation(folder, text="", book=None):
    folder.mkdir()
    (config := folder / "voxdial.toml").write_text(f'dialler.state_dir = "state"\n{text}')
    if book:
        with Store(folder / "state") as store:
            store.replace_book(book)
    return config


def book_of(config):
    with Store(load_settings(config).dialler.state_path) as store:
        return store.phone_book()


def saved(config):
    path = config.parent.with_suffix(".voxdial")
    assert voxdial("backup", path, "--config", config).status == 0
    return path


def test_everything_comes_back_on_another_machine(tmp_path):
    text = '# For mother\nrules.region = "GB"\n[spotting]\nmodel = "mine.vxm"\ngrammar = "house.jsgf"\n'
    old = installation(tmp_path / "old", text, BOOK)
    takes = [record("babushka", tmp_path / f"{voice}.wav", voice) for voice in ("rms", "awb", "slt")]
    model = old.with_name("mine.vxm")
    assert voxdial("enroll", "granny", *takes, "--model", model).status == 0
    old.with_name("house.jsgf").write_text(GRAMMAR)
    backup, kept = saved(old), takes_path(model).read_bytes()
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    old.parent.rename(tmp_path / "gone")

    new = installation(tmp_path / "new")
    assert voxdial("restore", backup, "--config", new).status == 0
    settings = load_settings(new)
    assert book_of(new) == BOOK and settings.rules.region == "GB" and "# For mother" in new.read_text()
    assert takes_path(settings.model_file).read_bytes() == kept
    assert (tmp_path / settings.spotting.grammar).read_text() == GRAMMAR
    spotter = Spotter(load_model(settings.model_file), vocabulary=Vocabulary(words=("granny",)))
    assert [found.word for found in spotter.process(padded("babushka")) + spotter.flush()] == ["granny"]


def test_what_a_restore_replaces_can_be_brought_back(tmp_path):
    backup = saved(installation(tmp_path / "empty"))
    config = installation(tmp_path / "ours", 'rules.region = "US"', BOOK)
    voxdial("restore", backup, "--config", config)
    assert book_of(config) == PhoneBook()
    voxdial("restore", tmp_path / "ours/state/before-restore.voxdial", "--config", config)
    assert book_of(config) == BOOK and load_settings(config).rules.region == "US"


def test_the_password_and_named_files_stay_behind(tmp_path):
    old = installation(tmp_path / "old", f'prompts.output = "{tmp_path}/prompts.wav"\n')
    set_up_account(old, "127.0.0.1:1", "100", "s3cret")
    backup, new = saved(old), installation(tmp_path / "new")
    assert "s3cret" not in str(Bundle.from_bytes(backup.read_bytes()).meta)
    said = voxdial("restore", backup, "--config", new).out
    assert "no SIP password" in said and "`prompts.output` named a file" in said
    settings = load_settings(new)
    assert (settings.line_kind, settings.sip.user, settings.prompts.output) == ("none", "100", "auto")


def changed(**fields):
    def change(data):
        bundle = Bundle.from_bytes(data)
        return replace(bundle, meta=bundle.meta | fields).to_bytes()

    return change


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "no backup"),
        (lambda data: data[:-20], "damaged"),
        (changed(version=2), "format version is 2"),
        (changed(settings="[relay]\nprot = 1"), "relay.prot"),
        (changed(memories={"3": "5;ATH"}), "no telephone number"),
        (changed(contacts=[{"name": "Eve", "number": "5;ATH"}]), "5;ATH"),
        (changed(grammar="public <a> = ("), "grammar.jsgf"),
    ],
)
def test_a_bad_backup_changes_nothing(spoil, cause, tmp_path):
    backup = saved(installation(tmp_path / "old"))
    backup.write_bytes(spoil(backup.read_bytes()))
    config = installation(tmp_path / "ours", "# Mine", BOOK)
    assert cause in voxdial("restore", backup, "--config", config).refusal()
    assert book_of(config) == BOOK and config.read_text().endswith("# Mine")


def test_a_backup_is_written_over_only_when_asked(tmp_path):
    backup = saved(config := installation(tmp_path / "old"))
    assert "--replace" in voxdial("backup", backup, "--config", config).refusal()
    assert voxdial("backup", backup, "--config", config, "--replace").status == 0
