import os
import subprocess
from contextlib import suppress

import pytest
from commands import voxdial
from hypothesis import given
from hypothesis import strategies as st
from running import VOXDIAL
from voxdial.daemon.telephone.book.contact import NUMBER
from voxdial.daemon.telephone.book.importing import read_contacts
from voxdial.daemon.telephone.book.numbers import clean_number
from voxdial.daemon.telephone.book.store import Store
from voxdial.dsp import VoxdialError

BOOK = {"Ann Lee": "+15550100199", "Zoë Müller": "02079460000"}


@pytest.fixture
def contacts(tmp_path):
    return lambda *args: voxdial("contacts", *args, "--state-dir", tmp_path / "state")


def book(contacts):
    return {each["name"]: each["number"] for each in contacts("list", "--json").events}


@pytest.mark.parametrize(
    ("written", "number", "extension"),
    [
        ("+1 (555) 010-0199", "+15550100199", ""),
        ("020 7946 0000", "02079460000", ""),
        ("+44 (0)20 7946 0000", "+442079460000", ""),
        ("030/123456", "030123456", ""),
        ("555.010.0100", "5550100100", ""),
        ("5550100199.0", "5550100199", ""),
        ('="0123"', "0123", ""),
        ("'0123", "0123", ""),
        ("\u202a+1 555\u2011010\u00a00199\u202c", "+15550100199", ""),
        ("０３－１２３４", "031234", ""),
        ("tel:+1-555-010-0199;ext=12", "+15550100199", ";ext=12"),
        ("555 0199 ext. 4", "5550199", "ext. 4"),
        ("5550199,,12#", "5550199", ",,12#"),
        ("*86", "*86", ""),
        ("**21*5550199*11#", "**21*5550199*11#", ""),
        ("0113 496 0100 #4", "01134960100", "#4"),
        ("0113 496 0100*45#", "01134960100", "*45#"),
        ("+44 (0113) 496 0100", "+441134960100", ""),
        ("+4407700900123", "+447700900123", ""),
        ("0044 0113 496 0100", "00441134960100", ""),
        ("011 44 (0)113 496 0100", "011441134960100", ""),
        ("0011 44 113 496 0100", "0011441134960100", ""),
        ("+7 8 495 000 00 01", "+74950000001", ""),
        ("+39 (0)6 1234 5678", "+390612345678", ""),
        ("+34 (0)912 345 678", "+34912345678", ""),
        ("+49 (0)33203/12345", "+493320312345", ""),
        ("0049 2234/56789", "0049223456789", ""),
        ("01/99/00/00/02", "0199000002", ""),
        ("0113 496 0100 (Work)", "01134960100", ""),
        ("0113 496 0100 x3 (evenings)", "01134960100", "x3"),
        ("Mobile: 07700 900123", "07700900123", ""),
        ("Tel.: 555 0199", "5550199", ""),
    ],
)
def test_numbers_as_people_write_them(written, number, extension):
    assert clean_number(written) == (number, extension)


@pytest.mark.parametrize(
    "written",
    [
        *("1.55501E+10", "1,55501E+10", "15,550,100,199", "-753", "1-800-FLOWERS", "555+0199", "#", ""),
        *("555 0199;ATH0", "5550199 / 5550100", "555 010 0199 555 010 0100", "555,0199"),
        *("0113 496 0100/1", "+1 555 0199/98", "555-0199 (98)", "555-0199 555-0100", "555 0199 or 0100"),
        *("555 0199 (fax)", "Fax: 555 0199", "1-800-555 (HELP)", "1 800 GET HOME", "1 800 555 HOME"),
    ],
)
def test_a_doubtful_number_is_refused(written):
    with pytest.raises(VoxdialError):
        clean_number(written)


@given(st.text("0123456789+-() .,;xE'=\"*#/²٣", max_size=30))
def test_whatever_is_accepted_can_be_stored(written):
    with suppress(VoxdialError):
        assert NUMBER.fullmatch(clean_number(written)[0])


EXPORTS = {
    "plain": "name,number\nAnn Lee,+1 (555) 010-0199\nZoë Müller,020 7946 0000\n",
    "no header": "+1 555 010 0199\tAnn Lee\n02079460000\tZoë Müller",
    "unknown header": "Kuka;Mihin\nAnn Lee;+15550100199\nZoë Müller;02079460000",
    "sheet": 'sep=;\nPals;;\n;;\nVorname;Name;Telefon\nAnn;Lee;="+15550100199"\n\nZoë;Müller;02079460000\n',
    "google": (
        "First Name,Middle Name,Last Name,Phonetic First Name,Phone 1 - Label,Phone 1 - Value,"
        "Phone 2 - Label,Phone 2 - Value,Notes\n"
        'Ann,,Lee,An,Work Fax,555 0100,Mobile,+1 555-010-0199 ::: 555 0101,"two\nlines"\n'
        "Zoë,,Müller,,Home,020 7946 0000,,,\nNo,,Number,,,,,,\n"
    ),
    "outlook": (
        "Title,First Name,Last Name,Business Fax,Home Phone,Mobile Phone,Telex\n"
        "Dr,Ann,Lee,5550100,5550101,+15550100199,1\n,Zoë,Müller,5550100,02079460000,,\n"
    ),
    "android": (
        "BEGIN:VCARD\nVERSION:2.1\nN:Lee;Ann;;;\nTEL;HOME:5550100\nTEL;CELL:+1-555-010-0199\n"
        "PHOTO;ENCODING=BASE64;JPEG:AAAA\n AA==\n\nEND:VCARD\nBEGIN:VCARD\nVERSION:2.1\n"
        "FN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:=5A=6F=C3=AB=20=4D=C3=\n=BCller\nTEL:02079460000\nEND:VCARD\n"
    ),
    "iphone": (
        "BEGIN:VCARD\nVERSION:3.0\nFN:Ann\n  Lee\nTEL;type=CELL:5550100\n"
        "item1.TEL;type=HOME;type=pref:+1 (555) 010-0199\nEND:VCARD\n"
        'begin:vcard\nversion:4.0\nfn:Zoe\u0308 Müller\nTEL;TYPE="work,fax";PREF=1:tel:5550100\n'
        'tel;VALUE=uri;TYPE="voice,home":tel:020-7946-0000\nend:vcard'
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("export", EXPORTS)
def test_exports(export, encoding, contacts, tmp_path):
    (path := tmp_path / "export").write_text(EXPORTS[export], encoding, newline="\r\n")
    assert contacts("import", path).status == 0
    assert book(contacts) == BOOK


def test_a_code_page_is_asked_for(contacts, tmp_path):
    (path := tmp_path / "excel.csv").write_text(EXPORTS["plain"], "cp1252")
    for encoding in ("hex", "utf-16", "klingon"):
        assert encoding.lower() in contacts("import", path, "--encoding", encoding).refusal().lower()
    assert "line 3 is not UTF-8 text; name its encoding" in contacts("import", path).refusal()
    assert contacts("import", path, "--encoding", "cp1252").status == 0
    assert book(contacts) == BOOK


def test_bad_rows_and_files_are_named_and_the_rest_is_kept(contacts, tmp_path):
    (path := tmp_path / "a.csv").write_text(EXPORTS["plain"] + "Bo,1.5E+10\nANN LEE,5550100\nCy,5,550,100\n")
    (cut := tmp_path / "cut.vcf").write_text("BEGIN:VCARD\nFN:Di\nTEL:55501")
    outcome = contacts("import", tmp_path / "gone.csv", path, cut)
    assert outcome.status == 1
    reasons = ["No such file", "line 4: '1.5E+10'", "line 5: ANN LEE", "line 6: it has more cells", "cut off"]
    assert all(reason in line for reason, line in zip(reasons, outcome.err.splitlines(), strict=True))
    assert book(contacts) == BOOK


@pytest.mark.parametrize(
    ("text", "reason"),
    [("", "neither"), ("a,b,c\n1,2,3", "neither"), ("Name,Area code,Phone\nBo,20,7946", "part of a number")],
)
def test_a_table_that_is_not_understood(text, reason, contacts, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    assert reason in contacts("import", path).refusal()


@given(
    export=st.sampled_from(list(EXPORTS.values())),
    at=st.integers(0, 200),
    junk=st.text(',;"\n=:\\a1', max_size=5),
)
def test_a_damaged_export_never_crashes(tmp_path_factory, export, at, junk):
    (path := tmp_path_factory.getbasetemp() / "damaged").write_text(export[:at] + junk + export[at + 2 :])
    with suppress(VoxdialError):
        found = read_contacts(path)
        assert found.contacts or found.problems


def test_add_replace_and_remove(contacts, tmp_path):
    assert contacts("add", "Ann Lee", "555", "0100", "--spoken", "granny").status == 0
    assert "--replace" in contacts("add", "ann lee", "5550101").refusal()
    (path := tmp_path / "a.csv").write_text(EXPORTS["plain"])
    assert "Ann Lee keeps 5550100" in contacts("import", path).refusal()
    assert contacts("import", path, "--replace").status == 0
    assert contacts("list").out.splitlines()[2].split() == ["Ann", "Lee", "+15550100199", "granny"]
    assert contacts("remove", "zoë", "MÜLLER").status == 0
    assert "no contact named 'Bo'" in contacts("remove", "Bo").refusal()
    assert list(book(contacts)) == ["Ann Lee"]


def test_a_contact_gains_and_loses_numbers(contacts):
    def numbers(*arguments):
        return contacts(*arguments).out.strip().removeprefix("Bo Day: ")

    assert numbers("add", "Bo Day", "5550100", "--nickname", "Pop") == "5550100"
    assert numbers("add", "Bo Day", "5550100", "--kind", "home") == "5550100 (home)"
    assert numbers("add", "Bo Day", "5550101", "--kind", "work") == "5550100 (home), 5550101 (work)"
    assert "the work number 5550101" in contacts("add", "Bo Day", "5550102", "--kind", "work").refusal()
    assert (
        numbers("add", "Bo Day", "5550102", "--kind", "work", "--replace") == "5550100 (home), 5550102 (work)"
    )
    assert numbers("add", "Bo Day", "5550102", "--default") == "5550102 (work), 5550100 (home)"
    assert numbers("add", "Bo Day", "5550103", "--replace") == "5550103, 5550100 (home)"
    (listed,) = contacts("list", "--json").events
    assert (listed["others"], listed["say"]) == (
        [{"number": "5550100", "kind": "home"}],
        ["bo day", "bo", "pop"],
    )
    assert "no work number" in contacts("remove", "Bo Day", "--kind", "work").refusal()
    assert numbers("remove", "Bo Day", "--kind", "other") == "5550100 (home)"
    assert numbers("remove", "Bo Day", "--kind", "home") == "Removed Bo Day"


def test_importing_again_adds_numbers_and_keeps_the_default(contacts, tmp_path):
    contacts("add", "Ann Lee", "5550101")
    (path := tmp_path / "a.csv").write_text(EXPORTS["outlook"])
    assert contacts("import", path).status == 0
    assert "5550101 (home), +15550100199 (mobile)" in contacts("list").out
    path.write_text(EXPORTS["outlook"].replace("0199", "0198"))
    assert "Ann Lee keeps +15550100199" in contacts("import", path).err
    assert contacts("import", path, "--replace").status == 0
    assert "+15550100198 (mobile), 5550101 (home) " in contacts("list").out


def test_add_import_and_list_name_those_who_are_hard_to_call(contacts, tmp_path):
    assert contacts("add", "Stephen", "5550100").err == ""
    assert "Steven sounds like Stephen" in contacts("add", "Steven", "5550101").err
    (path := tmp_path / "a.csv").write_text("Name,Phone\n王芳,5550102\nRoom 12,5550103\n")
    imported = contacts("import", path)
    assert (
        imported.status == 0 and "王芳 cannot be said" in imported.err and len(imported.err.splitlines()) == 1
    )
    listed = contacts("list").err
    assert "王芳 cannot be said" in listed and "Stephen sounds like Steven" in listed
    assert contacts("add", "王芳", "5550102", "--phonetic", "Wang Fang").err == ""


def test_the_region_finds_a_lost_zero_and_a_blocked_number(contacts, tmp_path):
    (config := tmp_path / "a.toml").write_text('rules.region = "GB"')
    assert "is no whole number in GB" in contacts("add", "Vet", "1134960100", "--config", config).err
    assert "is blocked" in contacts("add", "Horoscope", "09098790000", "--config", config).err


def test_export(contacts, tmp_path):
    assert "no contacts" in contacts("export").refusal()
    contacts("add", "Zoë", "0113 496 0100")
    assert contacts("export").out.startswith("BEGIN:VCARD\r\n")
    assert "--format" in contacts("export", tmp_path / "a.txt").refusal()
    for name in ("a.CSV", "a.vcf"):
        assert contacts("export", tmp_path / name).status == 0
        assert read_contacts(tmp_path / name).contacts["zoë"].number == "01134960100"
    assert "exists" in contacts("export", tmp_path / "a.vcf").refusal()
    assert contacts("export", tmp_path / "a.vcf", "--format", "csv", "--replace").status == 0
    assert (tmp_path / "a.vcf").read_bytes() == (tmp_path / "a.CSV").read_bytes()


def test_names_stay_text(contacts):
    assert contacts("add", "[/bold] :smile:", "5550100").status == 0
    assert "[/bold] :smile:" in contacts("list").out
    assert "one line" in contacts("add", "Bo\x1b[2J", "5550100").refusal()


def test_listing_in_an_ascii_locale(contacts, tmp_path):
    contacts("add", "Zoë", "5550100")
    command = [*VOXDIAL, "contacts", "list", "--state-dir", tmp_path / "state"]
    assert b"5550100" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})


def test_the_call_log(contacts, tmp_path):
    contacts("add", "Bo", "+15550100")
    with Store(tmp_path / "state") as store:
        store.end_call(store.begin_call("15550100"), "busy")
    assert contacts("calls").out.splitlines()[2].split()[2:6] == ["out", "15550100", "Bo", "busy"]
