# cython: language_level=3
"""Solves one problem of fbifast's, for any parameter values. It needs only NumPy and SciPy."""

import json as _json
import sys as _sys
import zlib as _zlib
from importlib import import_module as _import_module
from importlib import machinery as _machinery
from importlib import util as _util

cdef extern from "kernel.h":
    """
    extern const fbi_kernel fbi_kernel_generic, fbi_kernel_avx2;
    extern const unsigned char fbi_payload[];
    extern const size_t fbi_payload_size;
    #ifndef FBI_WITH_AVX2
    #define fbi_kernel_avx2 fbi_kernel_generic
    #endif
    """
    ctypedef struct fbi_kernel:
        pass

    const fbi_kernel fbi_kernel_generic, fbi_kernel_avx2
    const unsigned char* fbi_payload
    const size_t fbi_payload_size

cdef dict payload = _json.loads(_zlib.decompress(fbi_payload[:fbi_payload_size]))
# Below this module, so that pickle finds the package by importing this module.
cdef str package = f"{__name__}._fbifast"


class _Importer:
    """Imports the private copy of fbifast: its Python from the payload, and its core from this very file."""

    def find_spec(self, name, path=None, target=None):
        if not f"{name}.".startswith(f"{package}."):
            return None
        key = name[len(package) + 1 :]
        if key in payload["cores"]:
            loader = _machinery.ExtensionFileLoader(name, __file__)
            return _machinery.ModuleSpec(name, loader, origin=__file__)
        if key in payload["sources"]:
            return _machinery.ModuleSpec(name, self, is_package=key in payload["packages"])
        return None

    def get_source(self, name):
        return payload["sources"][name[len(package) + 1 :]]

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        # No file has this name, so tracebacks ask `get_source` for their lines.
        module.__file__ = f"{__file__}/{module.__name__}.py"
        exec(compile(self.get_source(module.__name__), module.__file__, "exec"), vars(module))


_sys.meta_path.insert(0, _Importer())
_sys.modules[package] = _fbifast = _util.module_from_spec(_Importer().find_spec(package))

cdef object standalone = _import_module(".export.standalone", package)
cdef bint uses_avx2 = f"{package}.core._avx2" in _sys.modules
cdef object problem = standalone.install(
    payload["problem"], <size_t>(&fbi_kernel_avx2 if uses_avx2 else &fbi_kernel_generic)
)
cdef dict exported = standalone.public_names(problem)

globals().update(exported)
__all__ = sorted([*exported, "solve", "taylor"])


def solve(*, radius=None, ranges=None, tol=None, annuli=None, order=None, nodes=None, parameters=None):
    """Solve on a domain of the exosystem's states, as `fbifast.solve` does.

    Args:
        radius: The size of each oscillator's outermost orbit: a number, or numbers by state. Signals need none.
        ranges: The interval of each constant state, by name.
        tol: The relative error allowed in each component; 1e-8 by default.
        annuli: Instead of `tol`, this many one-sided patches of equal width.
        order: The order of the radial series: 4 by default with `annuli`, and a ceiling with `tol`.
        nodes: The angular mesh: fixed with `annuli`, and a floor with `tol`.
        parameters: Numbers by name. Those left out keep the values in this module's `parameters`.
    """
    given = problem.with_parameters(parameters)
    return standalone.solve(given, radius=radius, ranges=ranges, tol=tol, annuli=annuli, order=order, nodes=nodes)


def taylor(*, degree, parameters=None):
    """The Taylor polynomial about the operating point, as from `fbifast.taylor`."""
    return standalone.taylor(problem.with_parameters(parameters), degree=degree)
