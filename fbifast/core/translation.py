"""How the one C file that Cython makes of the core becomes the source of each build.

setup.py runs this file before the package exists, so it imports only the standard library.
"""

from __future__ import annotations

import re

DIRECTIVES = {"binding": False, "emit_code_comments": False}

# Two thirds of Cython's C parses arguments, sets up the module or serves the garbage collector, and optimising that
# gains nothing. What is named `evaluate` is called point by point, and is left as it is.
_PRELUDE = """\
#if defined(__GNUC__) && !defined(__clang__)
#define FBI_COLD __attribute__((optimize("O0")))
#define FBI_TEPID __attribute__((optimize("O1")))
#define CYTHON_SMALL_CODE FBI_COLD
#else
#define FBI_COLD
#define FBI_TEPID
#endif
"""
_DEFINITION = r"^static (?=[\w *]*?\b(?!\w*evaluate){}\w+\((?:.*\) \{{|.*\n#if.*\n.*\n#else\n.*\n#endif\n\) \{{)$)"
_EFFORTS = {
    "FBI_COLD": "__pyx_(?:pw|tp_traverse|tp_clear)_",
    "FBI_TEPID": "__pyx_(?:pf|tp_new|tp_dealloc)_",
}


def variant_source(translated: str, name: str) -> str:
    """The C of the extension module `name`, from that of _generic.pyx."""
    for effort, prefix in _EFFORTS.items():
        translated = re.sub(_DEFINITION.format(prefix), f"static {effort} ", translated, flags=re.MULTILINE)
    # Only the names of the types: Cython's other strings are packed in one table, by their lengths.
    translated = translated.replace('"fbifast.core._generic.""', f'"fbifast.core.{name}.""')
    return f"#define PyInit__generic PyInit_{name}\n{_PRELUDE}{translated}"
