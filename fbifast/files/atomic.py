"""Replaces a file in one step, so that a failed or interrupted write loses nothing."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file beside `path`, with the same suffix, which becomes `path` if the block succeeds.

    The result has the permissions of the file that it replaces, or else those of any new file. A symbolic
    link is followed. A device or a pipe cannot be replaced, so it is yielded itself.
    """
    name = os.fspath(path)
    if os.path.isdir(name) or name.endswith(os.sep):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
    if os.path.exists(name) and not os.path.isfile(name):
        yield Path(name)
        return
    target = Path(os.path.realpath(name))
    temporary = target.with_name(f".{os.urandom(8).hex()}{Path(name).suffix[:32]}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    try:
        yield temporary
        # Without this, a power cut could leave the new name on an empty file.
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
