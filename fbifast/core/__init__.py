"""The compiled solver core, in the build that suits this CPU. `__init__.pyi` lists its contents."""

import os

try:
    from . import _generic
except ImportError as error:
    raise ImportError(
        f"fbifast's compiled core is missing from {os.path.dirname(__file__)}. If that is a source checkout, it "
        "hides the installed package: run Python from another folder, or build in place with `pip install -e .`"
    ) from error

if _generic.cpu_has_avx2() and os.environ.get("FBIFAST_CORE") != "generic":
    try:
        from ._avx2 import *  # noqa: F403
    except ImportError:
        from ._generic import *  # noqa: F403
else:
    from ._generic import *  # noqa: F403
