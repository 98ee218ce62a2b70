"""Every green mark of the set-up comes from the running telephone, and is withdrawn with it."""

import json
import os
import signal
from pathlib import Path

import pytest
from console import assert_usable, call, chromium, drop, held, let_through, opened, photograph, showing
from playwright.sync_api import expect
from registrar import Registrar
from running import wait_until
from setting_up import PATIENT, say_until, setting_up
from sip_desk import PASSWORD
from voxdial.daemon.settings import load_settings
from voxdial.daemon.telephone.book.store import Contact, Store
from voxdial.daemon.telephone.settings import SERVICE_KEYS
from voxdial.daemon.telephone.sip_account import password_path
from voxdial.hw.emulators import ModemEmulator

START = PATIENT + '[rules]\nregion = "GB"\n'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with setting_up(tmp_path_factory.mktemp("truth"), START) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, server):
    with opened(browser, server, "setup", viewport={"width": 390, "height": 720}) as tab:
        expect_mark(tab, "country-test", "good", "999")
        yield tab
    with open_store(server) as store:
        for contact in store.contacts():
            store.remove_contact(contact.name)
    server.config.write_text(START)
    assert call(server, "POST", "/api/setup/country", {"region": "GB"}).status == 200


def open_store(server):
    return Store(Path(server.ask("status")["state_dir"]))


def expect_mark(page, name, tone, text):
    expect(page.locator(f"#{name}")).to_contain_text(text)
    expect(page.locator(f"#{name}")).to_have_attribute("data-tone", tone)


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_marks_go_with_the_telephone_and_what_is_saved_meanwhile_is_taken(page, server):
    with showing(page.locator("#connection"), "is starting"):
        os.kill(server.ask("status")["pid"], signal.SIGKILL)
        expect(page.locator("[data-tone=good], .good")).to_have_count(0)
    page.get_by_label("Country").select_option("FR")
    click(page, "Save")
    expect_mark(page, "country-result", "good", "the telephone is using it")
    expect_mark(page, "country-test", "good", "112")


def test_a_file_that_the_telephone_has_not_read_earns_no_green_mark(page, server):
    server.config.write_text(START.replace("GB", "US"))
    expect_mark(page, "country-result", "warn", "not using what is saved")
    expect_mark(page, "country-test", "warn", "still has, the emergency number is 999")
    click(page, "Save")
    expect_mark(page, "country-test", "good", "911")


def test_what_is_done_during_a_slow_save_is_neither_lost_nor_refused(page, server):
    saves = held(page, "POST", "**/api/setup/country")
    page.get_by_label("Country").select_option("FR")
    click(page, "Save")
    page.get_by_label("Country").select_option("US")
    let_through(page, saves)
    expect(page.locator("#country-result")).to_have_text("Not saved yet.")
    expect(page.get_by_label("Country")).to_have_value("US")
    # The first save's checks may still move these buttons from under a click, which a key does not mind.
    for name in ("Save", "Save", "Next"):
        page.get_by_role("button", name=name, exact=True).press("Enter")
    let_through(page, saves)
    expect(page.get_by_role("heading", name="Microphone and loudspeaker")).to_be_visible()
    assert load_settings(server.config).rules.region == "US" and not saves


def test_each_guessed_emergency_number_is_asked_about_and_goes_with_its_country(page, server):
    def running_numbers():
        rules = server.ask("settings")["settings"]["rules"]
        return [rules[key] for key in SERVICE_KEYS.values()]

    page.get_by_label("Country").select_option("SR")
    click(page, "Next")
    expect(page.locator("#held-back")).to_be_visible()
    ambulance, fire = (
        page.get_by_role("group", name=name) for name in ("113 for an amb", "110 for the fire")
    )
    expect_mark(page, "country-test", "warn", "113 and 110, which is only a guess")
    ambulance.get_by_label("Call another number").check()
    ambulance.get_by_label("Emergency number").fill("117")
    photograph(page, "small guess")
    page.keyboard.press("Enter")
    expect_mark(page, "emergency-result", "good", "Saved")
    expect_mark(page, "country-test", "warn", "offer 110, which is only a guess")
    expect(ambulance.get_by_label("Emergency number")).to_be_focused()
    assert running_numbers() == [None, "117", None, None]
    assert_usable(page)
    fire.get_by_label("Yes, I know").check()
    click(page, "Save the answers")
    expect_mark(page, "country-test", "good", "emergency number")
    assert running_numbers() == [None, "117", None, "110"]

    ambulance.get_by_label("Emergency number").fill("118")
    page.get_by_label("Country").select_option("PE")
    click(page, "Save")
    expect(page.get_by_role("group", name="106 for an amb").get_by_label("Call another")).not_to_be_checked()
    expect(page.locator("#emergency-result")).to_be_empty()
    assert running_numbers() == [None] * 4


def test_the_sound_check_is_withdrawn_for_a_dead_microphone(page, server):
    click(page, "2 Sound")
    say_until(server, "okay telephone", "dialler", state="entry")
    expect_mark(page, "microphone-test", "good", "It heard")
    reply = call(server, "POST", "/api/setup/sound", {"microphone": "Absent", "loudspeaker": "default"})
    assert reply.status == 200, reply.text
    expect_mark(page, "microphone-test", "bad", "unplugged")
    expect(page.locator("[name=microphone]")).to_have_value("Absent")
    photograph(page, "small dead microphone")


def test_a_wrong_password_neither_replaces_the_good_one_nor_looks_accepted(page, server, tmp_path):
    def enter(password):
        page.get_by_label("Password").fill(password)
        click(page, "Save")

    with Registrar(tmp_path / "registrar", PASSWORD) as registrar:
        click(page, "3 Line")
        page.get_by_role("radio", name="Over the internet").check()
        page.get_by_label("Server", exact=True).fill(registrar.address)
        page.get_by_label("User", exact=True).fill("100")
        enter(PASSWORD)
        expect_mark(page, "line-test", "good", "accepted the account")
        expect(page.locator("#connection.good")).to_contain_text("Calls are real")
        enter("mistyped")
        expect_mark(page, "line-result", "bad", "does not accept this user and password")
        assert password_path(load_settings(server.config)).read_text().strip() == PASSWORD
        photograph(page, "small wrong password")
        click(page, "Save it anyway")
        expect_mark(page, "line-test", "bad", "does not accept this user and password")
        expect(page.locator("#connection:not(.good)")).to_contain_text("not working")
        photograph(page, "small refused account")


def test_names_and_a_helper_that_cannot_be_called_are_warned_of_and_are_no_examples(page, server):
    rows = ["奶奶,020 7946 0001", "Ann Lee,0909 879 0123", "Bob Stone,2079460002", "Nobody Home,"]
    sheet = "\n".join(["Name,Phone", *rows, "Zoe Walker,020 7946 0003"]).encode()
    click(page, "4 Contacts")
    drop(page.locator("#book"), "family.csv", sheet)
    expect(page.get_by_role("list", name="Left out")).to_contain_text("Nobody Home")
    for text in ("奶奶 cannot be said", "is blocked", "lost its first 0"):
        expect(page.get_by_role("list", name="Hard to call")).to_contain_text(text)
    expect_mark(page, "contacts-test", "warn", "hard to call")
    photograph(page, "small import")
    drop(page.locator("#book"), "family.csv", sheet)
    expect(page.locator("#book-news")).to_contain_text("Nothing changed")

    click(page, "5 Helper")
    page.get_by_label("Helper").select_option("Ann Lee")
    click(page, "Save")
    expect_mark(page, "helper-test", "bad", "is blocked")
    photograph(page, "small helper")
    click(page, "8 Card")
    expect(page.locator("#card-names")).to_have_text("It knows Zoe Walker.")
    expect(page.locator("#card")).not_to_contain_text("Ann Lee")

    phones = [{"number": "020 7946 0004", "kind": "home"}]
    edit = {"old_name": "Ann Lee", "name": "Anne Leigh", "nickname": "", "phones": phones}
    server.ask("keys", keys="02079460003##")
    assert json.loads(call(server, "PUT", "/api/book", edit).text)["warnings"] == []
    assert server.ask("status")["telephone"]["state"] in ("dialing", "call")
    server.ask("hangup")
    expect_mark(page, "helper-test", "good", "offers to call Anne Leigh")
    expect(page.locator("#warnings")).not_to_contain_text("is blocked")
    expect(page.locator("#new-warnings")).to_be_empty()


def test_a_practice_names_who_was_asked_for_and_lasts_as_long_as_its_own_page(page, browser, server):
    with open_store(server) as store:
        store.add_contacts([Contact("Adam Brown", "02079460005"), Contact("Jennifer Walker", "02079460005")])
    click(page, "7 Practice")
    click(page, "Start the practice")
    expect(page.locator("#connection")).to_contain_text("No call can be made")
    with opened(browser, server, "setup") as other:
        expect(other.locator("#connection")).to_contain_text("under way elsewhere")
    say_until(server, "okay telephone, call jennifer walker", "dialler", state="confirm")
    server.ask("keys", keys="#")
    expect_mark(page, "practice-test", "good", "would have called Jennifer Walker")
    server.ask("keys", keys="999#")
    if server.ask("status")["telephone"]["state"] == "confirm":
        server.ask("keys", keys="#")
    expect_mark(page, "practice-test", "good", "would have called 999")
    page.route("**/api/setup/practice", lambda route: route.abort())
    expect_mark(page, "practice-test", "warn", "practice is over")
    wait_until(lambda: not server.ask("status")["telephone"]["practice"], "the lease to lapse", timeout=60)


def test_no_step_is_a_trap_and_the_browsers_back_stays_in_the_set_up(page):
    click(page, "3 Line")
    page.get_by_role("radio", name="With a modem").check()
    click(page, "Next")
    expect(page.locator("#held-back")).to_be_visible()
    click(page, "Next")
    expect(page.get_by_role("heading", name="Whom will it call?")).to_be_visible()
    page.go_back()
    page.get_by_role("radio", name="Over the internet").check()
    page.get_by_label("Server", exact=True).fill("two words")
    page.get_by_label("User", exact=True).fill("100")
    page.get_by_label("Password").fill("x")
    click(page, "Save")
    expect_mark(page, "line-result", "bad", "Not saved: the server")
    page.get_by_label("Server", exact=True).fill("127.0.0.1")
    expect(page.locator("#line-result")).to_have_text("Not saved yet.")


def test_a_backup_is_restored_over_broken_settings_and_asks_for_its_password(page, server, tmp_path):
    server.config.write_text(START + '[line]\nkind = "sip"\n[sip]\nserver = "127.0.0.1:1"\nuser = "7"\n')
    (tmp_path / "old.voxdial").write_bytes(call(server, "GET", "/api/setup/backup").data)
    server.config.write_text("[rules\n")
    page.reload()
    expect_mark(page, "setup-problem", "bad", "not valid TOML")
    photograph(page, "small broken settings")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Restore a backup").set_input_files(tmp_path / "old.voxdial")
    expect(page.locator("#backup-test")).to_contain_text("Restored the settings")
    expect(page.locator("#setup-problem")).to_be_empty()
    click(page, "3 Line")
    expect(page.get_by_label("Password")).to_be_visible()
    expect(page.locator("#lacks-password")).to_be_visible()
    photograph(page, "small restored")


def test_helpers_callers_and_what_was_not_understood(page, server):
    for name, number in (("Ann Lee", "020 7946 0001"), ("Bob Stone", "020 7946 0002,,12#")):
        assert call(server, "POST", "/api/book", {"name": name, "number": number}).status == 200
    click(page, "5 Helper")
    expect(page.locator("#wizard")).to_contain_text("It is no certified emergency device")
    expect_mark(page, "summoning-test", "warn", "it calls nobody")
    page.get_by_label("Helper").select_option("Ann Lee")
    page.get_by_label("Person or number 2").fill("Cy")
    click(page, "Save")
    expect_mark(page, "helper-result", "bad", "'Cy' is not in the phone book")
    page.get_by_label("Person or number 2").fill("bob")
    page.get_by_label("Person or number 3").fill("020 7946 0009")
    page.get_by_label("Who needs help").fill("Margaret")
    page.get_by_label("without the wake phrase").check()
    click(page, "Save")
    expect_mark(page, "helper-test", "good", "call Ann Lee, then Bob Stone, then 020 7946 0009")
    expect_mark(page, "summoning-test", "warn", "no helper is really called")
    assert "help me" in server.ask("status")["active"]
    assert_usable(page)
    photograph(page, "small helpers")

    click(page, "6 Ringing")
    expect(page.get_by_role("group", name="Answer these")).to_contain_text("Caller ID can be forged")
    expect_mark(page, "incoming-test", "warn", "cannot tell that a call is coming in")
    for label in ("Answered caller 1", "Blocked caller 1"):
        page.get_by_label(label).fill("Ann")
    click(page, "Save")
    expect_mark(page, "incoming-result", "bad", "cannot be both")
    page.get_by_label("Blocked caller 1").fill("0113 496 0100")
    page.get_by_label("Voicemail is at").fill("1571,,99")
    click(page, "Save")
    expect_mark(page, "incoming-result", "good", "is using it")
    incoming = server.ask("settings")["settings"]["incoming"]
    assert list(incoming.values()) == [["Ann Lee"], ["0113 496 0100"], False, "1571,,99"]
    assert_usable(page)
    photograph(page, "small ringing")
    with ModemEmulator() as modem:
        assert call(server, "POST", "/api/setup/line", {"kind": "modem", "port": modem.port}).status == 200
        expect_mark(page, "incoming-test", "warn", "answers Ann Lee by itself")
        assert call(server, "POST", "/api/setup/line", {"kind": "none"}).status == 200

    click(page, "4 Contacts")
    expect(page.get_by_role("list", name="Contacts")).to_contain_text("02079460002,,12#")
    page.get_by_label("The user agrees").check()
    click(page, "Keep this choice")
    expect_mark(page, "misunderstood-result", "good", "is using it")
    with open_store(server) as store:
        store.add_misunderstood("call <b>annie")
        store.log_help("accepted", "02079460001")
    for summary in ("Requests that were not understood", "Memories and recent calls"):
        page.get_by_text(summary, exact=True).click()
    expect(page.get_by_role("list", name="Not understood")).to_contain_text("call <b>annie")
    expect(page.get_by_role("list", name="Recent calls")).to_contain_text("was taken by Ann Lee")
    page.get_by_label("The user agrees").uncheck()
    click(page, "Keep this choice")
    expect(page.locator("#misunderstood-part")).to_be_hidden()
