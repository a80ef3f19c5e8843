"""Builds the core: Cython runs once, and its C is compiled for each kind of CPU side by side."""

import gc
import os
import runpy
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

flags = runpy.run_path("fbifast/kernel/flags.py")
translation = runpy.run_path("fbifast/core/translation.py")
# One command builds a universal macOS library for both processors, so it can take no option that is for one.
VARIANTS = {"_generic": ()} if "universal" in sysconfig.get_platform() else flags["VARIANTS"]
SOURCE = "fbifast/core/_generic.pyx"


def write_if_changed(path: Path, text: str) -> str:
    """An unchanged file keeps its time, and so is not compiled again."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.write_text(text, encoding="utf-8")
    return str(path)


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        # Cython makes millions of objects that all stay alive, and looking through them is a waste.
        gc.disable()
        (core,) = cythonize(
            Extension("fbifast.core._generic", [SOURCE]),
            build_dir="build",
            compiler_directives=translation["DIRECTIVES"],
        )
        gc.enable()
        translated = Path(core.sources[0])
        text = translated.read_text(encoding="utf-8")
        for extension, name in zip(self.extensions, VARIANTS, strict=True):
            source = translation["variant_source"](text, name)
            extension.sources = [write_if_changed(translated.with_name(f"variant{name}.c"), source)]
        for key in ("compiler_so", "linker_so"):
            self.compiler.set_executable(key, flags["safe_command"](getattr(self.compiler, key)))
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


setup(
    packages=[*find_packages(include=["fbifast*"]), "fbifast.codegen"],
    ext_modules=[
        Extension(
            f"fbifast.core.{name}",
            [SOURCE],
            include_dirs=[numpy.get_include(), "fbifast/core", "codegen/templates"],
            depends=[*map(str, Path("fbifast/core").rglob("*.h")), "codegen/templates/kernel.h"],
            define_macros=list(flags["MACROS"].items()),
            extra_compile_args=[*flags["CORE_FLAGS"], *options],
        )
        for name, options in VARIANTS.items()
    ],
    cmdclass={"build_ext": BuildCore},
)
