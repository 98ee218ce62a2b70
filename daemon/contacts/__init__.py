"""Reading the contact lists that phones and spreadsheets export."""

from .importing import clean_name, read_contacts
from .numbers import clean_number

__all__ = ["clean_name", "clean_number", "read_contacts"]
