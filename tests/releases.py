"""Earlier releases of Sidestep, taken from git."""

import os
from pathlib import Path

import pytest

from tests.lab.tools import run


def released_package(commit, tmp_path_factory):
    """The folder that, on PYTHONPATH, makes `sidestep` that release."""
    folder, root = tmp_path_factory.mktemp("released"), Path(__file__).parents[1]
    export = run("git", "archive", f"--output={folder}/tree.tar", commit, cwd=root, status=None)
    if export.returncode and not os.environ.get("CI"):
        pytest.skip("the released version is taken from git, and this is no full clone")
    run("tar", "xf", "tree.tar", cwd=folder)
    return folder / "agent"
