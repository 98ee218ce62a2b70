"""The released name of `search`."""

from .search import model_from_bundle, search_from_bundle

__all__ = ["model_from_bundle", "search_from_bundle"]
