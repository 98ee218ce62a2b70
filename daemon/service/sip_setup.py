"""Setting up a SIP account."""

import os
import tempfile
from pathlib import Path

from ...dsp import VoxdialError
from ...hw.lines.baresip_config import account_line
from ...spotting.text import write_text
from ..settings import load_settings
from ..settings_editing import changed_text
from ..telephone import sip_account
from . import unit


def set_up_account(config: Path, server: str, user: str, password: str, **more: str | None) -> Path:
    """Put an account in a settings file, and its password in a private file, whose path is returned.

    `more` are further keys of [sip]; `None` removes one. Anything wrong raises `VoxdialError` before a file
    is written.
    """
    values = {"server": server.strip().removeprefix("sip:"), "user": user.strip(), **more}
    changes = {"line.kind": "sip"} | {f"sip.{name}": value for name, value in values.items()}
    settings = load_settings(config if config.exists() else None, changes)
    account_line(sip_account.account(settings), password)
    path = sip_account.password_path(settings).absolute()

    # The path is written too, since the service's state folder may not be this user's.
    text = changed_text(config, changes | {"sip.password_file": str(path)})
    _write_password(path, password)
    write_text(config, text)
    return path


def _write_password(path: Path, password: str) -> None:
    try:
        is_new = not path.parent.exists()
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if is_new and path.parent == unit.STATE_PATH:
            unit.give_to_service([path.parent])
        # Written under sudo, it still belongs to the daemon's user: the last file's, or the folder's.
        owner = (path if path.exists() else path.parent).stat()
        descriptor, scratch = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                if os.geteuid() == 0:
                    os.fchown(descriptor, owner.st_uid, owner.st_gid)
                file.write(password + "\n")
                file.flush()
                os.fsync(descriptor)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
    except OSError as error:
        raise VoxdialError(f"cannot write {path}: {error.strerror}") from None
