"""Work on many recordings at once: on this machine's cores, or on a Dask cluster."""

from .executor import Executor
from .progress import Progress, Stages
from .recordings import find_takes, load_recordings

__all__ = ["Executor", "Progress", "Stages", "find_takes", "load_recordings"]
