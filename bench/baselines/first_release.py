"""The first release, taken from the project's history."""

import importlib
import io
import subprocess
import sys
import zipfile
from pathlib import Path
from types import ModuleType

COMMIT = "aa5bfe8"
PACKAGE = "fbifast_first_release"


def unpack(folder: Path) -> bool:
    """Put the release's source in `folder`. False where there is no history."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", "--format=zip", COMMIT]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return True


def problem_module(folder: Path) -> ModuleType | None:
    """Unpack the release, and import its `problem` under another package name."""
    if not unpack(folder):
        return None
    # Its own __init__ would import a core that is not built. Reading needs none.
    package = sys.modules[PACKAGE] = ModuleType(PACKAGE)
    package.__path__ = [str(folder / "fbifast"), str(folder)]
    importlib.import_module(f"{PACKAGE}.codegen.lowering")
    return importlib.import_module(f"{PACKAGE}.problem")
