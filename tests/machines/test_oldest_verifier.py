"""Linux 6.1 refuses much that later kernels accept, so every run of the tests asks it."""

import shutil
from contextlib import closing

import pytest

from sidestep import load_topology, make_plan
from sidestep.files import shipped
from sidestep.router.bpf import program
from sidestep.router.bpf.dataplane import CORE_PROGRAM
from sidestep.schemes import SCHEMES
from tests.machines import images, programs, verifier

pytestmark = pytest.mark.kernel
RELEASE = "debian-12"
CONTROL = f"control.{CORE_PROGRAM}"


def write_control(folder, sources):
    """A router that guards a helper's size with `length > 0`, from which old verifiers learn nothing."""
    shutil.copytree(shipped("bpf"), sources)
    header = sources / "counters.h"
    sound = "load_bytes(ctx, 0, sample.frame, length, sizeof(sample.frame))"
    naive = "length > 0 && !bpf_xdp_load_bytes(ctx, 0, sample.frame, length)"
    assert sound in header.read_text()
    header.write_text(header.read_text().replace(sound, naive))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "shipped", lambda _: sources)
        with closing(program.build_program(make_plan(load_topology("ring")), 0, 2, 1)) as module:
            programs.write(module, {CORE_PROGRAM: "XDP"}, "control", folder)


def test_every_program_passes_and_one_that_needs_a_later_verifier_does_not(tmp_path):
    folder = tmp_path / "programs"
    programs.write_all(folder)
    write_control(folder, tmp_path / "bpf")
    assert len(list(folder.glob(f"*.{CORE_PROGRAM}"))) == 4 * len(SCHEMES) + len(programs.WITH_ECMP) + 3
    refused = verifier.refusals(images.stock_kernel(RELEASE), images.KERNEL_SERIES[RELEASE], tmp_path)
    assert "invalid zero-sized read" in refused.pop(CONTROL)
    assert refused == {}
