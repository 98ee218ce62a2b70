"""Released names whose code is in `telephone.book`."""

from .telephone.book.importing import clean_name, read_contacts
from .telephone.book.numbers import clean_number

__all__ = ["clean_name", "clean_number", "read_contacts"]
