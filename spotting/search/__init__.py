"""Word HMMs over fuzzy memberships, and their search, after Imamura and Suzuki (1990)."""

from .model import model_from_bundle
from .shares import search_from_bundle

__all__ = ["model_from_bundle", "search_from_bundle"]
