"""How setuptools compiles the kernels. Only pyproject.toml refers to this file."""

import os
import re
import subprocess
from functools import cached_property
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

PACKAGE = Path("cvxpy_nonsym")
SHARED = "cvxpy_nonsym._cython_utilities"  # otherwise each module would compile its own copy
DISPATCH = PACKAGE / "linalg" / "lanes_dispatch.c"
# No -march=native and no -ffast-math: the instruction set is picked when a module loads, and
# the kernels rely on NaN. -fno-wrapv undoes a flag of Python's that hinders vectorisation.
# These follow any CFLAGS: the functions that pass `lanes` by value work only when inlined.
GNU_FLAGS = [
    "-O2", "-g0", "-ftree-vectorize", "-fno-math-errno", "-fno-wrapv", "-Wno-psabi",
    "-Wno-unused-function",
]  # fmt: skip
# Of -O3, which takes far longer, most kernels need only the vectoriser and the unrolling.
GCC_FLAGS = ["-fpeel-loops"]
# GCC for Windows puts AVX's vectors on a stack that it has aligned to only 16 bytes, and would
# copy them in halves, which makes a solve three times slower.
MINGW_FLAGS = ["-Wa,-muse-unaligned-vector-move", "-mmove-max=512", "-mstore-max=512"]
AVX2_FLAGS = ["-mavx2", "-mfma"]
AVX512_FLAGS = [*AVX2_FLAGS, "-mavx512vl", "-mavx512dq", "-mprefer-vector-width=512"]
# The loops of these are specialised by inlining; the utilities are long and seldom called.
OTHER_LEVELS = dict.fromkeys(["_scaled", "_triangles", "_ldl", "_substitution"], "-O3") | {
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
        """Translate and compile, by default on every core, the longest sources first."""
        self.parallel = getattr(self, "parallel", None) or os.cpu_count() or 1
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
            extension.extra_compile_args = self._flags(extension.name.rpartition(".")[2])
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        """On x86-64 without the clones of lanes.h, a module with vector kernels has two copies."""
        has_clones = "__GLIBC__" in self._macros and "__clang__" not in self._macros
        inputs = [*extension.sources, *extension.depends]
        is_stale = self.force or newer_group(inputs, self.get_ext_fullpath(extension.name), "newer")
        if is_stale and "__x86_64__" in self._macros and not has_clones:
            source = Path(extension.sources[0]).read_text(encoding="utf-8")
            if re.search(r"^static .*\bVECTORISED\b", source, re.MULTILINE):
                self._add_vectorised_copy(extension)
        super().build_extension(extension)

    def _add_vectorised_copy(self, extension: Extension) -> None:
        """Link a copy for AVX2 or AVX-512 into the module, and an entry point that picks one."""
        # Cython's C has a few external names. The copies get two of their own, and share the rest.
        extension.extra_compile_args.append("-fcommon")
        entry_point = f"PyInit_{extension.name.rpartition('.')[2]}"
        main_flag = f"__pyx_module_is_main_{extension.name.replace('.', '__')}"
        is_wide = ("WIDE_LANES", "1") in extension.define_macros
        vectorised = [f"-D{entry_point}=init_vectorised", f"-D{main_flag}=is_main"]
        vectorised += AVX512_FLAGS if is_wide else AVX2_FLAGS
        for source, flags in [
            (extension.sources[0], vectorised),
            (DISPATCH.as_posix(), [f"-DENTRY_POINT={entry_point}"]),
        ]:
            extension.extra_objects += self.compiler.compile(
                [source],
                os.path.join(self.build_temp, extension.name),
                list(extension.define_macros),
                extension.include_dirs,
                extra_postargs=extension.extra_compile_args + flags,
            )
        extension.define_macros.append((entry_point, "init_baseline"))

    def _flags(self, module: str) -> list[str]:
        if "__GNUC__" not in self._macros:
            return []
        own = []
        if "__clang__" not in self._macros:
            own = GCC_FLAGS + MINGW_FLAGS * ("__MINGW64__" in self._macros)
        return [*GNU_FLAGS, *own, OTHER_LEVELS.get(module, "-O2")]

    @cached_property
    def _macros(self) -> set[str]:
        """The names that the compiler and its C library define, as far as it will tell."""
        if self.compiler.compiler_type == "msvc":
            return set()
        command = [*self.compiler.compiler_so, "-E", "-dM", "-x", "c", "-"]
        probe = subprocess.run(command, input=b"#include <stdint.h>", capture_output=True)
        if probe.returncode:  # as in a build for both of macOS's architectures at once
            return {"__GNUC__", "__clang__"}
        return set(re.findall(r"#define (\w+)", probe.stdout.decode(errors="replace")))
