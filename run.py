"""Try cencore from a fresh clone, with only Python and a C compiler.

    python3 run.py example              fit real data, then simulate and fit 100,000 life tests
    python3 run.py test [pytest args]   run the tests
    python3 run.py build [extra ...]    only prepare, with any extras from pyproject.toml (such as dev or bench)

Each makes the virtual environment .venv, installs what it needs there and builds the kernels in place, unless that is
already done. Afterwards .venv/bin/python can import cencore from any folder.

With CENCORE_CHECKED=1, each works on a copy in build/sanitized, built with bounds checks and the address and
undefined-behaviour sanitizers. The ordinary build is left as it is.
"""

import ast
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
CHECKED = os.environ.get("CENCORE_CHECKED") == "1"
TREE = ROOT / "build/sanitized" if CHECKED else ROOT  # where the kernels are built and used
PACKAGE = TREE / "cencore"
SOURCE_FOLDERS = ["bench", "cencore", "docs", "examples", "tests"]
OLDEST_PYTHON = (3, 10)
TEST_EXTRAS = ["test", "plot", "progress", "dask"]


def say(text):
    print(f"run.py: {text}", file=sys.stderr, flush=True)


def call(command, failure):
    """Run a step quietly, and show its output only if it fails."""
    done = subprocess.run(command, cwd=TREE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = done.stdout.decode(errors="replace")
    if done.returncode:
        sys.exit(f"{output}\nrun.py: {failure}")
    return output


def stamp_of(step, *inputs):
    """The file whose presence says that a step was done with these inputs."""
    return VENV / f"{step}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}.done"


def requirements(extras):
    """What pyproject.toml lists for building, running and the extras. (Python 3.10 has no TOML reader.)"""
    text = (ROOT / "pyproject.toml").read_text("utf8")

    def lists(section):
        body = text.partition(f"[{section}]\n")[2].partition("\n[")[0]
        return dict(re.findall(r"^([\w-]+) = (\[.*?\])[ \t]*(?:#[^\n]*)?$", body, re.M | re.S))

    optional = lists("project.optional-dependencies")
    for extra in extras:
        if extra not in optional:
            sys.exit(f"run.py: there is no extra {extra!r}; choose from {', '.join(optional)}")
    chosen = [lists("build-system")["requires"], lists("project")["dependencies"], *map(optional.get, extras)]
    return sorted({requirement for listed in chosen for requirement in ast.literal_eval(listed)})


def compiler_command():
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def require_compiler():
    if os.name == "nt":  # setuptools finds Visual Studio by itself, and says how to get it
        return
    compiler = compiler_command()[0]
    if not shutil.which(compiler):
        if os.environ.get("CC") or not shutil.which("cc"):
            sys.exit(
                f"run.py: cencore needs a C compiler, and {compiler!r} was not found. Install one, or name it in CC.\n"
                "  Debian, Ubuntu: sudo apt install build-essential\n"
                "  Fedora:         sudo dnf install gcc\n"
                "  macOS:          xcode-select --install"
            )
        os.environ["CC"] = "cc"  # Python was built with a compiler that this machine does not have
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit("run.py: Python's C headers are missing. Install python3-dev (Debian, Ubuntu) or python3-devel.")


def make_environment():
    if PYTHON.exists() and stamp_of("venv").exists():
        return
    if not PYTHON.exists():  # its interpreter may have been removed, leaving dead links and false stamps
        for stale in [*PYTHON.parent.glob("python*"), *VENV.glob("*.done")]:
            stale.unlink()
    say("making the virtual environment .venv")
    call(
        [sys.executable, "-m", "venv", str(VENV)],
        "could not make .venv. On Debian and Ubuntu that needs: sudo apt install python3-venv",
    )
    stamp_of("venv").touch()


def install(wanted):
    missing = [requirement for requirement in wanted if not stamp_of("install", requirement).exists()]
    if missing:
        say(f"installing {', '.join(missing)}")
        call([str(PYTHON), "-m", "pip", "install", "--no-compile", *wanted], "pip failed; its reasons are above")
        for requirement in missing:
            stamp_of("install", requirement).touch()


def build_stamp():
    sources = sorted(path for path in PACKAGE.rglob("*") if path.suffix in (".pyx", ".pxd", ".pxi", ".h"))
    built = sorted(path for path in PACKAGE.rglob("*") if path.suffix in (".so", ".pyd"))
    return stamp_of(
        "build",
        [(str(path), path.read_bytes()) for path in [ROOT / "setup.py", *sources]],
        [(path.name, path.stat().st_mtime_ns) for path in built],
    )


def build():
    say("building the kernels (the first time takes a few minutes)")
    call([str(PYTHON), "setup.py", "build_ext", "--inplace"], "the build failed; the compiler's reasons are above")
    if not CHECKED:
        where = call([str(PYTHON), "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"], ".venv is broken")
        Path(where.strip(), "cencore-checkout.pth").write_bytes(os.fsencode(ROOT) + b"\n")
    build_stamp().touch()


def copy_sources():
    """Bring the checked copy up to date. Files keep their times, so only what changed is rebuilt."""

    def sources(root):
        paths = [*root.glob("*"), *(path for folder in SOURCE_FOLDERS for path in (root / folder).rglob("*"))]
        return {path.relative_to(root) for path in paths if path.is_file() and path.suffix not in (".so", ".pyc")}

    wanted = sources(ROOT) - {Path(".git")}
    for name in sources(TREE) - wanted:
        (TREE / name).unlink()
    for name in wanted:
        (TREE / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, TREE / name)


def sanitizer_settings():
    """Python itself is not built with the sanitizers, so their library has to be loaded before it starts."""
    # The C++ library too, or the first exception inside SciPy or Matplotlib stops the address sanitizer.
    libraries = [
        call([*compiler_command(), f"-print-file-name={name}"], "the compiler did not answer").strip()
        for name in ("libasan.so", "libstdc++.so.6")
    ]
    if not all(map(os.path.isabs, libraries)):
        sys.exit("run.py: CENCORE_CHECKED=1 needs Linux and GCC with its libasan and libstdc++")
    return {
        "LD_PRELOAD": " ".join(libraries),
        # Python frees little at exit. New memory is filled with NaNs, so that reading it unset spoils a result.
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:abort_on_error=1:malloc_context_size=2"
        ":malloc_fill_byte=255:max_malloc_fill_size=1048576",
        "UBSAN_OPTIONS": "print_stacktrace=1:abort_on_error=1",
        "PYTHONPATH": str(TREE),
        "PYTEST_ADDOPTS": "--capture=sys",  # or a report is lost with the process that it ends
    }


def python(*arguments):
    settings = sanitizer_settings() if CHECKED else {}
    return subprocess.call([str(PYTHON), *arguments], cwd=TREE, env={**os.environ, **settings})


def prepare(extras):
    if CHECKED:
        copy_sources()
    wanted, stale = requirements(extras), not (PYTHON.exists() and build_stamp().exists())
    if stale:
        require_compiler()
    make_environment()
    install(wanted)
    if stale:
        build()


def main(arguments):
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"run.py: cencore needs Python 3.10 or newer, and this is {sys.version.split()[0]}")
    command, rest = arguments[0] if arguments else None, arguments[1:]
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # packages are compiled as they are used, not all when installed
    if command == "build":
        prepare(rest)
        return 0
    if command == "example":
        prepare([])
        return python("examples/quickstart.py", *rest)
    if command == "test":
        prepare(TEST_EXTRAS)
        in_parallel = ["-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
        return python("-m", "pytest", *in_parallel, *rest)
    print(__doc__)
    return 0 if command in ("-h", "--help") else 2


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
