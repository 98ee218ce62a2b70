"""Each region's emergency numbers.

libphonenumber knows which numbers are emergency numbers, but not who answers them: its example for Spain
is 085. So the one to offer is chosen here, and the tests check that the library counts each choice.
"""

from typing import Literal, NamedTuple

import phonenumbers

Service = Literal["any", "ambulance", "police", "fire"]

COMMON = ("000", "110", "111", "112", "119", "120", "911", "999")
"""What counts where the region is not known."""


class _Numbers(NamedTuple):
    any: str
    ambulance: str
    police: str
    fire: str


_ONE_FOR_ALL = {
    "000": "AU CC CX",
    "123": "CO",
    "911": "AR AW BQ CR CW EC JO MX PH PY SA UY VE",
    "999": "BD BH GB GG GI HK JE KE MY ZM ZW",
    "9999": "OM",
}
_BY_SERVICE = {
    "AE": _Numbers("999", "998", "999", "997"),
    "AT": _Numbers("112", "144", "133", "122"),
    "BA": _Numbers("122", "124", "122", "123"),
    "BB": _Numbers("211", "511", "211", "311"),
    "BR": _Numbers("190", "192", "190", "193"),
    "BY": _Numbers("112", "103", "102", "101"),
    "CH": _Numbers("112", "144", "117", "118"),
    "CL": _Numbers("133", "131", "133", "132"),
    "CN": _Numbers("110", "120", "110", "119"),
    "DE": _Numbers("112", "112", "110", "112"),
    "DZ": _Numbers("14", "14", "17", "14"),
    "EG": _Numbers("122", "123", "122", "180"),
    "FR": _Numbers("112", "15", "17", "18"),
    "GH": _Numbers("191", "193", "191", "192"),
    "IL": _Numbers("100", "101", "100", "102"),
    "IR": _Numbers("110", "115", "110", "125"),
    "JM": _Numbers("119", "110", "119", "110"),
    "JP": _Numbers("119", "119", "110", "119"),
    "KR": _Numbers("119", "119", "112", "119"),
    "LI": _Numbers("112", "144", "117", "118"),
    "LK": _Numbers("119", "110", "119", "110"),
    "MA": _Numbers("15", "15", "19", "15"),
    "NO": _Numbers("112", "113", "112", "110"),
    "NP": _Numbers("100", "102", "100", "101"),
    "PK": _Numbers("15", "1122", "15", "16"),
    "SG": _Numbers("995", "995", "999", "995"),
    "SJ": _Numbers("112", "113", "112", "110"),
    "TH": _Numbers("191", "1669", "191", "199"),
    "TN": _Numbers("197", "190", "197", "198"),
    "TW": _Numbers("119", "119", "110", "119"),
    "VN": _Numbers("113", "115", "113", "114"),
    "ZA": _Numbers("10111", "10177", "10111", "10177"),
}


def counts(number: str, region: str | None) -> bool:
    """Whether exactly these digits reach an emergency service."""
    if region is None or _example(region) is None:
        return number in COMMON
    return number.isdecimal() and phonenumbers.is_emergency_number(number, region)


def to_offer(region: str, service: Service) -> str | None:
    """None for the few regions of which the library knows none."""
    if region in _BY_SERVICE:
        return str(getattr(_BY_SERVICE[region], service))
    chosen = [number for number, regions in _ONE_FOR_ALL.items() if region in regions.split()]
    north_american = ["911"] if phonenumbers.is_nanpa_country(region) else []
    usual = (*chosen, *north_american, "112", "911", "999")
    return next((each for each in usual if phonenumbers.is_emergency_number(each, region)), _example(region))


def _example(region: str) -> str | None:
    metadata = phonenumbers.PhoneMetadata.short_metadata_for_region(region)
    return metadata.emergency.example_number if metadata and metadata.emergency else None
