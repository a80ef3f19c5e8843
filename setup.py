"""Builds the Cython core: once for any CPU, and on x86-64 once more for AVX2."""

import os
import platform
import sysconfig

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# Nothing here relaxes IEEE semantics: the solver relies on NaN checks.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-Wno-psabi"]
VARIANTS = {"_generic": FLAGS}
if platform.machine().lower() in ("x86_64", "amd64") and "universal" not in sysconfig.get_platform():
    VARIANTS["_avx2"] = [*FLAGS, "-mavx2", "-mfma"]

extensions = [
    Extension(
        f"fbifast.core.{name}",
        [f"fbifast/core/{name}.pyx"],
        include_dirs=[numpy.get_include(), "fbifast/core", "codegen/templates"],
        depends=["fbifast/core/simd.h", "codegen/templates/kernel.h"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=flags,
    )
    for name, flags in VARIANTS.items()
]

setup(
    packages=[*find_packages(include=["fbifast*"]), "fbifast.codegen"],
    ext_modules=cythonize(extensions, build_dir="build/cython"),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
