"""The console in Chromium, worked through the roles and names that a screen reader gives."""

import itertools
import json

import numpy as np
import pytest
import soundfile
from console import assert_usable, chromium, opened, press, tab_to
from playwright.sync_api import expect
from running import Daemon
from servers import Server, pcm, spoken
from voxdial.daemon.offline.demo.show import NUMBER
from voxdial.daemon.telephone.book.store import Contact, Store
from voxdial.hw.emulators import RelayEmulator

MARKUP = "<img src=x onerror=alert(1)>"

DROP = """bytes => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], "<b>dropped</b>.sln"));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""
COLOURS = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return [...new Set(new Uint32Array(pixels.buffer))];
}"""
NOTE_LABELS = """
    const pen = CanvasRenderingContext2D.prototype;
    const {fillText, drawImage} = pen;
    pen.drawImage = function (...all) { window.labels = []; drawImage.apply(this, all); };
    pen.fillText = function (text, x, y) {
        const box = this.measureText(text);
        window.labels.push([x - box.actualBoundingBoxLeft, x + box.actualBoundingBoxRight,
            y - box.actualBoundingBoxAscent, y + box.actualBoundingBoxDescent]);
        fillText.call(this, text, x, y);
    };
"""
WORD_MARK = 0xFFC0DD5E


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def relay():
    with RelayEmulator() as emulator:
        yield emulator


@pytest.fixture(scope="module")
def daemon(relay):
    with Daemon("--input", "-", "--workers", 1, "--relay", relay.port) as running:
        running.wait_ready()
        yield running


@pytest.fixture(scope="module")
def server(daemon):
    with Server(
        "console", "--events", daemon.events_endpoint, "--control", daemon.control_endpoint
    ) as running:
        yield running


@pytest.fixture
def page(browser, server):
    with opened(browser, server) as tab:
        expect(tab.get_by_text("Calls are real")).to_be_visible()
        yield tab


def test_the_keyboard_alone_makes_and_ends_a_real_call(page, daemon, relay):
    press(page, "1")
    page.keyboard.type("2345678#")
    expect(page.get_by_role("status", name="Display")).to_contain_text("12345678")
    expect(page.locator("#call")).to_have_text("Confirming")
    assert not relay.closed
    page.keyboard.type("#")
    expect(page.locator("#relay")).to_have_text("Closed")
    assert daemon.wait_for("call.dialing")["number"] == "12345678"
    relay.wait_for(lambda: relay.closed)
    tab_to(page.get_by_role("button", name="Hang up")).press("Space")
    expect(page.locator("#relay")).to_have_text("Open")
    relay.wait_for(lambda: not relay.closed)
    page.get_by_text("Memories and recent calls").press("Enter")
    expect(page.get_by_role("list", name="Recent calls")).to_contain_text("To 12345678")


def test_it_shows_the_hook_and_on_its_own_page_the_words_and_the_workers(page, browser, server, daemon):
    expect(page.locator("#figures")).to_be_hidden()
    with opened(browser, server) as details:
        details.get_by_role("link", name="Details").click()
        pid = daemon.request("status")["workers"][0]["pid"]
        expect(details.get_by_role("cell", name=str(pid))).to_be_visible()
        expect(details.locator("#figures")).to_contain_text("Deadline12.0 ms")
        page.get_by_role("button", name="Lift handset").click()
        assert daemon.wait_for("hook")["lifted"]
        daemon.feed(np.pad(spoken("four", "seven"), (0, 8000)))
        expect(details.get_by_role("log", name="Words")).to_contain_text("seven")
        expect(details.locator("#level-text")).to_have_text("silent")
        details.evaluate("new Promise(requestAnimationFrame)")
        colours = details.get_by_role("img", name="Spectrogram").evaluate(COLOURS)
    assert WORD_MARK in colours and len(colours) > 2000
    expect(page.get_by_role("status", name="Display")).to_contain_text("47")
    page.get_by_role("button", name="Put handset down").click()
    assert not daemon.wait_for("hook")["lifted"]


def publishing(page, events):
    page.route_web_socket(
        "**/api/live/events", lambda viewer: [viewer.send(json.dumps(one)) for one in events]
    )


def test_near_misses_and_the_display_stay_text(page):
    near_miss = {"type": "near_miss", "start": 1, "end": 2, "score": 0.31, "word": MARKUP}
    publishing(page, [near_miss, {"type": "lcd", "lines": ["<b>", "</b>"]}])
    page.reload()
    expect(page.get_by_role("status", name="Display")).to_have_text("<b></b>")
    page.get_by_role("link", name="Details").click()
    expect(page.get_by_role("log", name="Near misses")).to_have_text(f"{MARKUP} 31%")


@pytest.mark.parametrize("width", [360, 1280])
def test_labels_on_the_spectrogram_never_overprint(page, width):
    words = ["okay telephone", "dial", "seven", "seven", "eight", "double", "zero", "one", "three", "yes"] * 2
    events = [
        {
            "type": "keyword" if n % 4 else "near_miss",
            "word": word,
            "start": 5 + n / 3,
            "end": 5.3 + n / 3,
            "score": 1,
        }
        for n, word in enumerate(words)
    ]
    publishing(page, [{"type": "level", "at": 12, "rms": -30, "peak": -9, "spectrum": [-50] * 32}, *events])
    page.set_viewport_size({"width": width, "height": 740})
    page.add_init_script(NOTE_LABELS)
    page.get_by_role("link", name="Details").click()
    expect(page.get_by_role("log", name="Words")).to_contain_text("yes")
    page.evaluate("new Promise(requestAnimationFrame)")
    labels = page.evaluate("window.labels")
    assert len(labels) >= 3 + width // 100
    for (left, right, top, bottom), other in itertools.combinations(labels, 2):
        assert right <= other[0] or other[1] <= left or bottom <= other[2] or other[3] <= top


def test_the_phone_book_keeps_names_as_text(page, daemon):
    page.get_by_label("Name", exact=True).fill(MARKUP)
    page.get_by_label("Number", exact=True).fill("five")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("is not a telephone number")
    page.get_by_label("Number", exact=True).fill("(020) 7946 0018")
    page.keyboard.press("Enter")
    expect(page.get_by_role("list", name="Contacts")).to_contain_text(f"{MARKUP}02079460018")
    assert page.locator("img").count() == 0
    with Store(daemon.state_dir) as store:
        assert store.contacts() == [Contact(MARKUP, "02079460018")]
        page.get_by_label("Name", exact=True).fill(MARKUP)
        page.get_by_label("Number", exact=True).fill("07700 900001")
        page.get_by_label("Kind").select_option("mobile")
        page.get_by_role("button", name="Add", exact=True).click()
        expect(page.get_by_role("list", name="Contacts")).to_contain_text("0207946001807700900001 (mobile)")
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name=f"Edit {MARKUP}").click()
        page.get_by_role("button", name="Remove").click()
        expect(page.get_by_role("list", name="Contacts")).to_have_text("No contacts yet.")
        assert store.contacts() == []


def test_a_dropped_recording_dials_only_the_simulator(page, daemon, relay, tmp_path):
    before = len(relay.history), len(daemon.received("dialler"))
    page.evaluate(DROP, list(pcm(spoken("four", "nine", "seven", "go"))))
    expect(page.get_by_role("radio", name="Simulator")).to_be_checked()
    expect(page.locator("#line")).to_have_text("497")
    expect(page.locator("#relay")).to_have_text("Closed")
    expect(page.locator("#playing")).to_have_text("Played <b>dropped</b>.sln")
    page.get_by_role("button", name="Hang up").click()
    expect(page.locator("#relay")).to_have_text("Open")

    soundfile.write(tmp_path / "chosen.flac", spoken("five"), 8000)
    page.get_by_label("Play aloud").check()
    page.get_by_label("Choose a recording").set_input_files(tmp_path / "chosen.flac")
    expect(page.locator("#lcd > :last-child")).to_have_text("5")
    for name in ("1", "2", "Pound"):
        page.get_by_role("button", name=name).click()
    expect(page.locator("#line")).to_have_text("512")

    page.get_by_label("Need wake phrase").check()
    expect(page.locator("#call")).to_have_text("Asleep")
    page.get_by_role("button", name="Play the example").click()
    expect(page.locator("#line")).to_have_text(NUMBER)
    assert (len(relay.history), len(daemon.received("dialler"))) == before


def test_type_is_large_controls_are_named_and_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 360, "height": 740})
    assert_usable(page)
    page.get_by_role("link", name="Details").click()
    expect(page.locator("#figures")).to_contain_text("Deadline")
    assert_usable(page)


def test_without_the_token_the_page_says_what_to_do(page, server):
    page.goto(f"{server.url}/#wrong")
    expect(page.get_by_role("alert")).to_contain_text("Open the whole address")
    expect(page.get_by_role("button", name="Hang up")).to_be_disabled()


def test_with_no_line_the_page_says_that_calls_are_acted_out(browser):
    with Daemon("--input", "-", "--workers", 0) as daemon:
        daemon.wait_ready()
        flags = ["--events", daemon.events_endpoint, "--control", daemon.control_endpoint]
        with Server("console", *flags) as server, browser.new_page() as tab:
            tab.goto(f"{server.url}/#{server.token}")
            expect(tab.get_by_text("calls are only acted out")).to_be_visible()
