"""Work on many recordings at once: on this machine's cores, or on a Dask cluster."""

from .executor import Executor
from .progress import Progress, Stages
from .recordings import load_recordings

__all__ = ["Executor", "Progress", "Stages", "load_recordings"]
