"""How setuptools compiles the kernels. Only pyproject.toml refers to this file."""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension
from setuptools.command.build_ext import build_ext

PACKAGE = Path("cvxpy_nonsym")
SHARED = "cvxpy_nonsym._cython_utilities"  # otherwise each module would compile its own copy
# No -march=native and no -ffast-math: lanes.h picks the instruction set when a module loads, and
# the kernels rely on NaN. -fno-wrapv undoes a flag of Python's that hinders vectorisation.
# These follow any CFLAGS: the functions that pass `lanes` by value work only when inlined.
# Of -O3, which takes far longer, most kernels need only the vectoriser and the unrolling.
GNU_FLAGS = [
    "-O2", "-g0", "-ftree-vectorize", "-fpeel-loops", "-fno-math-errno", "-fno-wrapv",
    "-Wno-psabi", "-Wno-unused-function",
]  # fmt: skip
# The loops of these are specialised by inlining; the utilities are long and seldom called.
OTHER_LEVELS = dict.fromkeys(["_scaled", "_ldl", "_substitution"], "-O3") | {
    "_cython_utilities": "-O1"
}
DIRECTIVES = {"auto_pickle": False, "binding": False}  # each adds code to every class or function


class BuildKernels(build_ext):
    """Makes one extension module of each .pyx file in the package."""

    def finalize_options(self) -> None:
        headers = sorted(PACKAGE.rglob("*.h"))
        self.distribution.ext_modules = [Extension(SHARED, [SHARED.replace(".", "/") + ".c"])] + [
            Extension(
                ".".join(source.with_suffix("").parts),
                [source.as_posix()],
                include_dirs=[np.get_include(), *sorted({h.parent.as_posix() for h in headers})],
                define_macros=[("WIDE_LANES", "1")] * source.stem.startswith("_wide"),
                depends=[header.as_posix() for header in headers],
            )
            for source in sorted(PACKAGE.rglob("*.pyx"))
        ]
        super().finalize_options()

    def build_extensions(self) -> None:
        """Translate and compile on every core, the longest sources first."""
        self.parallel = os.cpu_count()
        translated = cythonize(
            self.extensions,
            build_dir=self.build_temp,
            nthreads=self.parallel,
            shared_utility_qualified_name=SHARED,
            compiler_directives=DIRECTIVES,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
            if self.compiler.compiler_type != "msvc":
                level = OTHER_LEVELS.get(extension.name.rpartition(".")[2])
                extension.extra_compile_args = [*GNU_FLAGS, level] if level else GNU_FLAGS
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()
