import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_requirements_are_read_as_a_toml_parser_reads_them():
    settings = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text("utf8"))
    requirements = runpy.run_path(str(ROOT / "run.py"))["requirements"]
    always = settings["build-system"]["requires"] + settings["project"]["dependencies"]
    for extra, listed in settings["project"]["optional-dependencies"].items():
        assert set(requirements([extra])) == {*always, *listed}


@pytest.mark.skipif(os.name == "nt", reason="setuptools looks for the compiler there")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["example"], "needs a C compiler"), (["build", "nothing"], "no extra 'nothing'"), ([], "python3 run.py test")],
)
def test_problems_are_explained_before_anything_is_installed(tmp_path, arguments, words):
    (tmp_path / "cencore/_kernels").mkdir(parents=True)
    for name in ("run.py", "setup.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    command = [sys.executable, tmp_path / "run.py", *arguments]
    done = subprocess.run(command, env=os.environ | {"CC": "no-such-compiler"}, capture_output=True, text=True)
    assert done.returncode != 0
    assert words in done.stdout + done.stderr
    assert not (tmp_path / ".venv").exists()
