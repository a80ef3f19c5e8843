"""Replaces files in one step, and keeps any that held someone's work, so that a write loses nothing."""

from __future__ import annotations

import errno
import filecmp
import itertools
import mmap
import os
import shutil
import stat
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import FBIWarning

#: Says whether an existing file may be lost: whether it is an earlier output of the kind being written.
Disposable = Callable[[Path], bool]

# File systems allow 255 bytes, and ".bak" and a number must fit too.
_LONGEST_STEM = 240


def nothing(old: Path) -> bool:
    """The test under which every old file is kept, as when the new one is only part of a result."""
    return False


def holding(*marks: bytes) -> Disposable:
    """The test for a file that contains any of `marks`."""

    def holds_a_mark(old: Path) -> bool:
        with old.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return any(data.find(mark) >= 0 for mark in marks)

    return holds_a_mark


@contextmanager
def replacing(path: str | os.PathLike[str], *, disposable: Disposable | None = None) -> Iterator[Path]:
    """Yield an empty file beside `path`, with the same suffix, which becomes `path` if the block succeeds.

    The result has the permissions of the file that it replaces, or else those of any new file. A symbolic
    link is followed. A device or a pipe cannot be replaced, so it is yielded itself.

    An old file that `disposable` rejects is first kept as NAME.bak, or NAME.bak2 and so on, with a warning.
    Without `disposable` nothing is kept, which suits only files that the user did not name.
    """
    with replacing_together([path], disposable=disposable) as (temporary,):
        yield temporary


@contextmanager
def replacing_together(
    paths: Sequence[str | os.PathLike[str]], *, disposable: Disposable | None = None
) -> Iterator[list[Path]]:
    """As `replacing`, for files that belong together: none is replaced until all are written and kept."""
    names = [os.fspath(path) for path in paths]
    temporaries: dict[str, Path] = {}
    try:
        for name in names:
            if os.path.isdir(name) or name.endswith(os.sep):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
            if os.path.isfile(name) or not os.path.exists(name):
                temporaries[name] = _target(name).with_name(f".{os.urandom(8).hex()}{Path(name).suffix[:32]}")
                _create(temporaries[name], name)
        yield [temporaries.get(name, Path(name)) for name in names]
        for name, temporary in temporaries.items():
            _finish(temporary, _target(name))
        kept = {
            name: _keep(_target(name))
            for name, temporary in temporaries.items()
            if disposable and _would_be_lost(_target(name), temporary, disposable)
        }
        for name, temporary in temporaries.items():
            os.replace(temporary, _target(name))
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()
    # Last, since the caller may have made warnings into errors.
    for name, copy in kept.items():
        shown = copy if os.path.islink(name) else Path(name).with_name(copy.name)
        warnings.warn(f"{name} held something else, which is kept as {shown}", FBIWarning, stacklevel=3)


def _target(name: str) -> Path:
    return Path(os.path.realpath(name))


def _create(temporary: Path, name: str) -> None:
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


def _finish(temporary: Path, target: Path) -> None:
    # Without this, a power cut could leave the new name on an empty file.
    with temporary.open("rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        temporary.chmod(stat.S_IMODE(target.stat().st_mode))


def _would_be_lost(old: Path, new: Path, disposable: Disposable) -> bool:
    if not old.exists() or not old.stat().st_size:
        return False
    try:
        return not (disposable(old) or filecmp.cmp(old, new, shallow=False))
    except Exception:  # Whatever cannot be read as an earlier output is not one.
        return True


def _keep(old: Path) -> Path:
    """Give `old` a second name that nothing else has, and return it."""
    stem = os.fsencode(old.name)[:_LONGEST_STEM].decode(errors="ignore")
    for number in itertools.count(1):
        copy = old.with_name(f"{stem}.bak{number if number > 1 else ''}")
        with suppress(FileExistsError):
            _duplicate(old, copy)
            break
    return copy


def _duplicate(old: Path, copy: Path) -> None:
    """Raises `FileExistsError` if `copy` is taken, even by another process at the same moment."""
    try:
        os.link(old, copy)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network drives have no hard links.
        copy.touch(0o600, exist_ok=False)
        try:
            shutil.copyfile(old, copy)
        except BaseException:
            copy.unlink()
            raise
        with suppress(OSError):
            shutil.copystat(old, copy)
