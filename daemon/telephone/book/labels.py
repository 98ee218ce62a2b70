"""What a number's label or a column's heading says about it, in the languages that address books write."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from .contact import Kind

Role = Literal["home", "work", "mobile", "other", "main", "spare", "switchboard", "unusable"]
"""`unusable` reaches a machine or someone else. `spare` and `switchboard` are a last resort."""


def folded(text: str) -> str:
    """Lower-case letters and digits, without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text))).lower()


def pattern(words: str) -> re.Pattern[str]:
    """Matches folded text against any of the expressions between spaces."""
    letters = unicodedata.normalize("NFKD", "|".join(words.split()))
    return re.compile("".join(letter for letter in letters if not unicodedata.combining(letter)))


MOBILE = (
    "mobi[el] ^cell cell$ cellp cellul celular handy portable movil movel ^gsm ^mob$ ^iphone komork matkapuh "
    "мобил сотов перенос 手机 手機 移动电话 行動電話 携帯 휴대"
)
_FIRM = (
    "company firm societe societa empresa organi[sz]a compania bedrijf foretag virksomhed организац 单位 公司"
)
_MAIN = "main primary haupt principal hoofd głown podstawow hlavn huvud hoved primar основн 主要 代表"

# The first that fits counts: "Fax (home)" is a fax, and "Company Main Phone" is not the main number.
_ROLES: dict[Role, re.Pattern[str]] = {
    "unusable": pattern(
        "fax faks telecop факс 传真 傳真 ファックス ファクス 팩스 "
        "pager beeper radiomessag buscaperson localizador cercaperson semafoon personsok "
        "пейдж 寻呼 呼叫器 ポケ "
        "telex teleks телекс телетайп tty tdd textphone texttele teksttele horbehind modem "
        "as+[iy]s[tz]+[ae]n sec?k?retar segretar avustaja помощник секретар 助理 秘書 비서 "
        "manager spouse emergencycontact nextofkin"
    ),
    "switchboard": pattern(
        f"({_FIRM}).*({_MAIN}) ({_MAIN}).*({_FIRM}) telefonfirma telephonesociete "
        "switchboard zentrale centralita centralino vaxel 会社代表"
    ),
    "spare": pattern(
        "^car(phone|$) ^auto automo voiture coche carro samochod ^biltele машин 车载 自動車 "
        "radio радио 无绳 無線 callback richiamata devolucion retorno 回电话"
    ),
    "mobile": pattern(MOBILE),
    "home": pattern(
        "home priv(at|e) domicil personnel particular casa residen abitazione ^telefonoab thuis dom(ow|u) "
        "bostad hjem ^hem hem$ koti дом 住宅 自宅"
    ),
    "work": pattern(
        "work business office geschaft dienstlich arbeit buro bureau professionnel travail trabajo oficina "
        "lavoro ufficio uff$ comercial trabalho werk zakelijk kantoor słuzbow praca zamestnan "
        f"arbete arbe[ij]d раб 商务 商務 会社 勤務 {_FIRM}"
    ),
    "main": pattern(_MAIN),
}
_KINDS: dict[Role, Kind] = {"home": "home", "work": "work", "mobile": "mobile", "switchboard": "work"}


@lru_cache(256)
def role(label: str) -> Role:
    text = folded(label[:100])
    return next((each for each, words in _ROLES.items() if words.search(text)), "other")


def kind(of: Role) -> Kind:
    return _KINDS.get(of, "other")
