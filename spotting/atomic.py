"""Files that are replaced whole or not at all."""

import errno
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], data: bytes, *, private: bool = False) -> None:
    """Keep an old file's owner and mode, and a link to it. An `OSError` leaves the old file whole.

    A new file that is `private` can at no time be read by another user.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "it is not a regular file")
    scratch = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with open(scratch, "wb", opener=partial(os.open, mode=0o600 if private else 0o666)) as file:
            if target.exists():
                shutil.copymode(target, scratch)
                with suppress(PermissionError):
                    os.chown(scratch, target.stat().st_uid, target.stat().st_gid)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()
