"""Build the kernels. The vector sources are compiled once for each instruction set."""

import os
import platform
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("cencore/_kernels")
# Cython's memoryview code lives here once, rather than in every kernel.
SHARED_MODULE = "cencore._kernels._cython_support"
CHECKED = os.environ.get("CENCORE_CHECKED") == "1"
WIDE_SETS = {
    "isa_avx2": ["-mavx2", "-mfma"],
    "isa_avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq"],
}


def has_wide_sets() -> bool:
    platform_tag = sysconfig.get_platform()
    return platform.machine() == "x86_64" and platform_tag.endswith("x86_64")


def extension(source: Path) -> Extension:
    numpy_root = Path(numpy.__file__).parent
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix(), numpy.get_include()],
        library_dirs=[str(numpy_root / "random/lib"), str(Path(numpy.get_include()).parent / "lib")],
        libraries=["npyrandom", "npymath"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=sorted(path.as_posix() for path in KERNELS.glob("*.h")) if source.stem.startswith("isa_") else [],
    )


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            # No contraction: a fused multiply-add happens only where the source asks for one.
            flags = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
            if CHECKED:
                sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
                flags += ["-O1", "-g", *sanitizers]
                ext.extra_link_args = sanitizers
            ext.extra_compile_args = flags + WIDE_SETS.get(ext.name.rpartition(".")[2], [])
            ext.libraries.append("m")
        super().build_extension(ext)


sources = [path for path in sorted(KERNELS.parent.rglob("*.pyx")) if path.stem not in WIDE_SETS or has_wide_sets()]
build_dir = "build/checked" if CHECKED else "build/cython"
Path(build_dir).mkdir(parents=True, exist_ok=True)

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [Extension(SHARED_MODULE, [f"{build_dir}/_cython_support.c"]), *map(extension, sources)],
        build_dir=build_dir,
        shared_utility_qualified_name=SHARED_MODULE,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
