import os
import termios
import tty
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from telephony import Reports, eventually
from voxdial.hw.devices.lcd import Screen, SerialLcd, TerminalLcd, safe_row
from voxdial.hw.emulators import LcdEmulator

KINDS = ["matrix-orbital", "adafruit", "serlcd", "openlcd", "parallax"]


def started(port, kind="matrix-orbital", report=None):
    lcd = SerialLcd(port, kind, None, Reports() if report is None else report)
    lcd.start()
    return closing(lcd)


@pytest.mark.parametrize("kind", KINDS)
def test_every_dialect_shows_text_and_takes_no_name_for_a_command(kind):
    with LcdEmulator(kind) as display:
        with started(display.port, kind) as lcd:
            lcd.show(Screen("Number?", "0123456789*#0123"))
            for first in range(0, 256, 16):
                lcd.show(Screen("".join(map(chr, range(first, first + 16))), "| |-\xfeX\r\n\x0c"))
            lcd.show(Screen("Zoë Ørsted 北京", "5"))
        display.wait_for(lambda: display.lines == ("Zoe Orsted BeiJi", "5"))
        assert display.history[0] == ("Number?", "0123456789*#0123")
        assert len(display.history) == 18
        assert display.faults == []


@pytest.mark.parametrize(
    ("kind", "baud", "expected"),
    [
        ("matrix-orbital", termios.B19200, b"\xfeR\xfeX\xfeB\0\xfeG\1\1%s\xfeG\1\2%s"),
        ("adafruit", termios.B9600, b"\xfeR\xfeX\xfeB\0\xfeG\1\1%s\xfeG\1\2%s"),
        ("serlcd", termios.B9600, b"\xfe\x01\xfe\x80%s\xfe\xc0%s"),
        ("openlcd", termios.B9600, b"|-\xfe\x80%s\xfe\xc0%s"),
        ("parallax", termios.B19200, b"\x0c\x11\x80%s\x94%s"),
    ],
)
def test_exact_bytes_and_speed(kind, baud, expected):
    with LcdEmulator(kind) as display:
        with started(display.port, kind) as lcd:
            lcd.show(Screen("a", "b"))
        display.wait_for(lambda: display.history)
        assert display.received == expected % (b"a".ljust(16), b"b".ljust(16))
        with os.fdopen(os.open(display.port, os.O_RDONLY | os.O_NOCTTY), "rb") as port:
            assert termios.tcgetattr(port)[5] == baud
            assert termios.tcgetattr(port)[2] & termios.HUPCL


@given(st.text())
def test_any_text_becomes_one_row_of_safe_bytes(text):
    row = safe_row(text)
    assert len(row) == 16
    assert all(0x20 <= byte <= 0x7D and byte not in b"\\|" for byte in row)


def test_the_backlight_follows_the_screen():
    with LcdEmulator() as display, started(display.port) as lcd:
        lcd.show(Screen("on", ""))
        display.wait_for(lambda: display.backlight)
        lcd.show(Screen("off", "", lit=False))
        display.wait_for(lambda: not display.backlight)


def test_an_absent_or_unplugged_display_is_reported_once_and_redrawn(tmp_path):
    link, reports = tmp_path / "lcd", Reports()
    with started(str(link), report=reports) as lcd:
        assert reports == [("lcd", f"cannot open the lcd port {link}: No such file or directory")]
        for text in ("first", "second"):
            lcd.show(Screen(text, ""))
            with LcdEmulator() as display:
                link.symlink_to(display.port)
                display.wait_for(lambda text=text: display.lines == (text, ""))
                link.unlink()
            eventually(lambda: reports[-1][1])
        assert [problem is None for _, problem in reports] == [False, True, False, True, False]


def test_a_stalled_display_holds_up_no_caller():
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(far, False)
    reports = Reports()
    with started(os.ttyname(far), report=reports) as lcd:
        with suppress(BlockingIOError):
            while True:
                os.write(far, b" " * 512)

        def shows_until_stalled():
            for count in range(1000):
                lcd.show(Screen(str(count), ""))
            return reports

        eventually(shows_until_stalled)
        assert reports[0][1].endswith("it has stalled")
        os.close(near)
    os.close(far)


def test_the_terminal_gets_no_escape_codes():
    reader, writer = os.pipe()
    with closing(TerminalLcd(writer)) as lcd:
        lcd.start()
        lcd.show(Screen("\x1b[2JAl", "555"))
    assert os.read(reader, 100) == b"LCD [?[2JAl          ] [555             ]\n"
    os.close(reader)
    os.close(writer)
