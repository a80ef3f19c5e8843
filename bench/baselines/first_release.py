"""The reader of the first release, taken from the project's history, under another package name."""

import importlib
import io
import subprocess
import sys
import zipfile
from pathlib import Path
from types import ModuleType

COMMIT = "aa5bfe8"
PACKAGE = "fbifast_first_release"


def problem_module(folder: Path) -> ModuleType | None:
    """Unpack the release into `folder` and import its `problem`. Returns None where there is no history."""
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", "--format=zip", COMMIT, "fbifast", "codegen"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    # Its own __init__ would import a core that is not built. Reading needs none.
    package = sys.modules[PACKAGE] = ModuleType(PACKAGE)
    package.__path__ = [str(folder / "fbifast"), str(folder)]
    importlib.import_module(f"{PACKAGE}.codegen.lowering")
    return importlib.import_module(f"{PACKAGE}.problem")
