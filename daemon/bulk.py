"""Released names whose code is in `offline`."""

from .offline.executor import Executor
from .offline.progress import Progress, Stages
from .offline.recordings import find_takes, load_recordings

__all__ = ["Executor", "Progress", "Stages", "find_takes", "load_recordings"]
