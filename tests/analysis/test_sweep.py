"""The coverage sweep, on a few Topology Zoo networks."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from sidestep import SidestepError
from sidestep.bench import coverage
from sidestep.cli import networks
from sidestep.schemes import SCHEMES


def folder_of(tmp_path, *names):
    folder = tmp_path / "networks"
    folder.mkdir()
    for name in names:
        converted = CliRunner().invoke(
            networks.app, ["convert", f"zoo:{name}", "-o", f"{folder}/{name}.yaml"]
        )
        assert converted.exit_code == 0
    return folder


def sweep(*arguments):
    return CliRunner().invoke(coverage.app, list(map(str, arguments)), catch_exceptions=False)


def test_the_promises_hold_on_real_networks(tmp_path):
    result = sweep(folder_of(tmp_path, "Aarnet", "Abilene", "AttMpls", "Nsfnet", "Sprint"), "--json")
    summary = {(line["check"], line["scheme"]): line for line in json.loads(result.stdout)["summary"]}
    assert result.exit_code == 0
    assert list(summary) == [
        (name, scheme) for name, check in coverage.CHECKS.items() for scheme in check.schemes
    ]
    assert [summary[check, "detour"]["exhaustive"] for check in ("link", "two-links", "non-planar")] == [
        5,
        4,
        1,
    ]
    assert summary["non-planar", "detour"]["delivered_pooled"] >= 0.999
    assert summary["stretch", "detour"]["stretch_mean"] <= 1.25


def test_a_broken_promise_is_named_and_kept_results_are_reused(tmp_path, monkeypatch):
    arguments = (folder_of(tmp_path, "Abilene"), "--check", "link", "--keep", tmp_path / "kept")
    with monkeypatch.context() as patch:
        patch.setitem(SCHEMES, "rrl", replace(SCHEMES["rrl"], step=lambda *_: None))
        broken = sweep(*arguments)
    assert broken.exit_code == 1
    assert "rrl breaks its promise in link: Abilene" in broken.stdout
    assert sweep(*arguments).stdout == broken.stdout


def test_bad_input(tmp_path):
    with pytest.raises(SidestepError, match="not a folder"):
        sweep(tmp_path / "absent")
    with pytest.raises(SidestepError, match="holds no files"):
        sweep(tmp_path)
    with pytest.raises(SidestepError, match="did you mean 'link'"):
        sweep(folder_of(tmp_path, "Abilene"), "--check", "links")
