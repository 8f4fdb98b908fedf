"""scripts/setup, with stand-ins for the package manager, so that this machine gets nothing installed."""

import hashlib
import os
import shutil

import pytest

from tests.lab.tools import run
from tests.manual import ROOT


@pytest.mark.kernel
def test_it_goes_on_where_ubuntu_has_no_bpftool_for_the_running_kernel(tmp_path):
    for folder in ("scripts", "bin", ".venv"):
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "scripts/setup", tmp_path / "scripts")
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / ".venv/installed").write_text(f"{tmp_path} {hashlib.sha256().hexdigest()}  - .\n")
    (tmp_path / "os-release").write_text("ID=ubuntu\n")
    stand_ins = {
        "bpftool": "exit 2",
        "dpkg-query": "exit 1",
        "apt-get": 'case "$*" in *linux-tools-*) exit 100 ;; esac; echo "$*" >>asked',
    }
    for name, body in stand_ins.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    script = "mount --bind os-release /etc/os-release; scripts/setup"
    environment = os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    done = run("unshare", "--mount", "sh", "-ec", script, cwd=tmp_path, env=environment)
    assert "going on without bpftool" in done.stderr
    assert "python3-bpfcc" in (tmp_path / "asked").read_text()
