"""The cache of compiled kernels.

An entry is `<key>/<SHA-256 of the file>.so`. It is built in a scratch folder and renamed into place, so no lock
is needed and a killed build leaves no entry. Its digest is checked before loading, because loading a truncated
library would kill the process.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import logging
import os
import re
import shutil
import tempfile
import time
from pathlib import Path

from ..errors import CompileError
from .compiler import FLAGS, HOST_FLAGS, Compiler, cpu_identity, find_compiler

logger = logging.getLogger(__name__)

_KEY = re.compile(r"[0-9a-f]{32}")
_SCRATCH_PREFIX = "fbifast-build-"
_ABANDONED_AFTER_SECONDS = 24 * 3600


def cache_folder() -> Path:
    """FBIFAST_CACHE_DIR, or else the user's cache folder."""
    if override := os.environ.get("FBIFAST_CACHE_DIR"):
        return Path(override).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("fbifast", appauthor=False)


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def entries() -> list[Path]:
    """The cached libraries."""
    return [path for key in _children(cache_folder()) if _KEY.fullmatch(key.name) for path in key.glob("*.so")]


def clear() -> int:
    """Remove the cached libraries, and nothing else that the folder holds. Returns how many there were."""
    libraries = entries()
    for library in libraries:
        library.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            library.parent.rmdir()
    _remove_abandoned(cache_folder())
    return len(libraries)


def _remove_abandoned(folder: Path) -> None:
    for scratch in folder.glob(_SCRATCH_PREFIX + "*"):
        with contextlib.suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(scratch)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _load_entry(entry: Path) -> ctypes.CDLL | None:
    for path in _children(entry):
        with contextlib.suppress(OSError):
            if _digest(path) == path.stem:
                return ctypes.CDLL(str(path))
            logger.info("replacing the damaged cache entry %s", path)
            path.unlink()
    return None


def _build(compiler: Compiler, source: str, entry: Path | None) -> ctypes.CDLL:
    """Compile and load, keeping the library in `entry` if there is one."""
    parent = entry.parent if entry else None
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=parent, ignore_cleanup_errors=True) as scratch:
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source, encoding="utf-8")
        compiler.build(code, library)
        loaded = ctypes.CDLL(str(library))
        if entry:
            with contextlib.suppress(OSError):
                entry.mkdir(exist_ok=True)
                library.replace(entry / f"{_digest(library)}.so")
        return loaded


def load_library(source: str) -> ctypes.CDLL:
    """The compiled `source`, from the cache if it is there."""
    compiler = find_compiler()
    identity = repr((source, compiler.command, compiler.version, FLAGS, HOST_FLAGS, cpu_identity()))
    entry = cache_folder() / hashlib.sha256(identity.encode()).hexdigest()[:32]
    if library := _load_entry(entry):
        return library
    logger.info("compiling a kernel into %s", entry)
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(entry.parent)
        return _build(compiler, source, entry)
    except OSError as error:
        logger.info("the cache cannot be used (%s); compiling in a temporary folder", error)
    try:
        return _build(compiler, source, None)
    except OSError as error:
        raise CompileError(
            f"the kernel could not be built and loaded in {entry.parent} or in a temporary folder: {error}. "
            "Check that CC makes shared libraries, and set FBIFAST_CACHE_DIR to a writable folder that allows "
            "running code."
        ) from error
