import pytest
from voxdial.dsp import VoxdialError
from voxdial.spotting.text import decode_text, read_text, write_text

TEXT = "café 你好\nlights on\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_in_any_form(encoding, end):
    assert decode_text(TEXT.replace("\n", end).encode(encoding)) == TEXT


def test_a_code_page_must_be_named():
    data = "one\ncafé\n".encode("cp1252")
    assert decode_text(data, "cp1252") == "one\ncafé\n"
    with pytest.raises(VoxdialError, match="line 2 is not UTF-8 text; save it as UTF-8"):
        decode_text(data)
    with pytest.raises(VoxdialError, match="not a known text encoding"):
        decode_text(data, "klingon")


def test_a_mark_outranks_the_named_encoding():
    assert decode_text(TEXT.encode("utf-16"), "cp1252") == TEXT


def test_errors_name_the_file(tmp_path):
    with pytest.raises(VoxdialError, match=r"words\.txt: No such file"):
        read_text(tmp_path / "words.txt")
    with pytest.raises(VoxdialError, match="larger than the limit"):
        read_text("/dev/zero")


def test_writing_keeps_the_mode_and_a_link(tmp_path):
    (real := tmp_path / "real").touch(0o640)
    (link := tmp_path / "link").symlink_to(real)
    write_text(link, TEXT)
    assert read_text(real) == TEXT
    assert real.stat().st_mode & 0o777 == 0o640
    assert sorted(tmp_path.iterdir()) == [link, real]
