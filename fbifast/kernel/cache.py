"""The cache of compiled code: kernels, and the core as built extensions link it.

An entry is `<key>/<SHA-256 of the file>.so` or `.o`. It is made in a scratch folder, which is then renamed.
So no lock is needed, a killed build leaves no entry, and the loser of a race replaces nothing: a folder cannot be
renamed onto one that holds a file. The digest is checked before loading, because loading a truncated library would
kill the process. Loading runs code, so the cache holds only what no other user could have written.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import re
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ..errors import CompileError, FBIWarning
from .compiler import cpu_identity
from .ownership import exposure, folder_exposure

logger = logging.getLogger(__name__)

_KEY = re.compile(r"[0-9a-f]{32}")
_SCRATCH_PREFIX = "fbifast-build-"
_ABANDONED_AFTER_SECONDS = 24 * 3600

Result = TypeVar("Result")


def _private_folder() -> Path:
    # Only the parent is resolved: any user could have left a link under this name.
    return Path(tempfile.gettempdir()).resolve() / f"fbifast-cache-{os.geteuid()}"


def cache_folder() -> Path:
    """FBIFAST_CACHE_DIR, or else the user's cache folder, or a private temporary one for a user with no home."""
    with contextlib.suppress(RuntimeError, KeyError):
        if override := os.environ.get("FBIFAST_CACHE_DIR"):
            return Path(override).expanduser().resolve()
        import platformdirs

        if (folder := platformdirs.user_cache_path("fbifast", appauthor=False)).is_absolute():
            return folder.resolve()
    return _private_folder()


def _folders() -> list[Path]:
    """The cache folder, and the private one that stands in for it."""
    try:
        return list(dict.fromkeys([cache_folder(), _private_folder()]))
    except FileNotFoundError:  # There is no temporary folder.
        return [cache_folder()]


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def entries() -> list[Path]:
    """The cached files."""
    keys = [key for key in _children(cache_folder()) if _KEY.fullmatch(key.name)]
    return [path for key in keys for path in _children(key) if path.suffix in (".so", ".o")]


def clear() -> int:
    """Remove the cached files, and nothing else that the folder holds. Returns how many there were."""
    files = entries()
    for file in files:
        file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            file.parent.rmdir()
    _remove_abandoned(cache_folder())
    return len(files)


def _remove_abandoned(folder: Path) -> None:
    for scratch in folder.glob(_SCRATCH_PREFIX + "*"):
        with contextlib.suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(scratch)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _intact_file(files: list[Path]) -> Path | None:
    for path in files:
        with contextlib.suppress(OSError):
            if _digest(path) == path.stem:
                return path
            logger.info("replacing the damaged cache entry %s", path)
            path.unlink()
    return None


def _add(entry: Path | None, name: str, make: Callable[[Path], None], use: Callable[[Path], Result]) -> Result:
    """Make a file and use it, and keep it as `entry` if there is one."""
    parent = entry.parent if entry else None
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=parent, ignore_cleanup_errors=True) as scratch:
        make(file := Path(scratch, name))
        file.chmod(0o700)
        Path(scratch, "entry").mkdir(mode=0o700)
        file = file.rename(Path(scratch, "entry", _digest(file) + file.suffix))
        result = use(file)
        if entry:
            with contextlib.suppress(OSError):
                file.parent.rename(entry)
        return result


def _make_private(folder: Path) -> None:
    """Make a folder and its parents, whatever the umask, for this user alone."""
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        missing.mkdir(mode=0o700, exist_ok=True)


def load_library(identity: object, name: str, make: Callable[[Path], None], use: Callable[[Path], Result]) -> Result:
    """What `use` gives for the file that belongs to `identity`, whose repr holds all that the file depends on.

    If the cache lacks it, `make` writes it under `name` in an empty folder. Nothing is kept if that raises.
    """
    key = hashlib.sha256(repr((identity, cpu_identity())).encode()).hexdigest()[:32]
    for folder in _folders():
        entry = folder / key
        try:
            _make_private(folder)
            files = _children(entry)
            if reason := folder_exposure(folder) or next(filter(None, map(exposure, [entry, *files])), None):
                warnings.warn(
                    f"the cache of compiled code is not safe to load, since {reason}; a private one is used. Set "
                    "FBIFAST_CACHE_DIR to a folder that only you can write",
                    FBIWarning,
                    stacklevel=1,
                )
                continue
            if file := _intact_file(files):
                return use(file)
            logger.info("compiling into %s", entry)
            _remove_abandoned(folder)
            return _add(entry, name, make, use)
        except OSError as error:
            logger.info("the cache %s cannot be used (%s)", folder, error)
    try:
        return _add(None, name, make, use)
    except OSError as error:
        raise CompileError(
            f"{name} could not be built and loaded in {cache_folder()} or in a temporary folder: {error}. "
            "Check that CC makes shared libraries, and set FBIFAST_CACHE_DIR to a writable folder that allows "
            "running code."
        ) from error
