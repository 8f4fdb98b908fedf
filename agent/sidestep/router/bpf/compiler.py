"""Compiling BPF C with the distribution's bcc, on a host that has no kernel headers."""

import ctypes
import importlib.util
import json
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.bpf.maps import Map
from sidestep.router.bpf.refusals import captured_stderr, compiler_reason, refusal, verifier_reason

_BCC_HOMES = ("usr/lib/python3/dist-packages", "usr/lib*/python3*/site-packages")
_KERNEL_ARCH = {
    "x86_64": "x86",
    "aarch64": "arm64",
    "ppc64le": "powerpc",
    "s390x": "s390",
    "riscv64": "riscv",
    "loongarch64": "loongarch",
}
_KERNEL_TYPES = """\
#pragma once
#include <uapi/linux/types.h>
typedef __u8 u8; typedef __u16 u16; typedef __u32 u32; typedef __u64 u64;
typedef __s8 s8; typedef __s16 s16; typedef __s32 s32; typedef __s64 s64;
typedef _Bool bool; typedef unsigned long size_t; typedef unsigned long uintptr_t;
enum { false, true };
#define NULL ((void *)0)
"""
_LOCAL_INCLUDE = re.compile(r'^#include "(.+)"$')
_MAP_DEFINITION = re.compile(r"^BPF_[A-Z_]+\((\w+),", re.MULTILINE)


def find_bcc() -> Path:
    for home in _BCC_HOMES:
        for found in Path("/").glob(f"{home}/bcc/libbcc.py"):
            return found.with_name("__init__.py")
    raise SidestepError("bcc is not installed; run `apt-get install python3-bpfcc` (not pip's `bcc`)")


def find_asm_headers() -> Path:
    include = Path("/usr/include")
    for found in (*include.glob(f"{platform.machine()[:3]}*-linux-*/asm"), include / "asm"):
        if (found / "types.h").exists() and (include / "linux/ip.h").exists():
            return found
    raise SidestepError("the user-space kernel headers are missing; run `apt-get install linux-libc-dev`")


@cache
def _bcc() -> Any:
    """bcc is pure Python over libbcc, so the system's copy serves any virtual environment."""
    spec = importlib.util.spec_from_file_location("bcc", find_bcc())
    assert spec and spec.loader
    sys.modules["bcc"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextmanager
def _header_tree() -> Iterator[None]:
    """Pass the stable user-space headers off as a kernel tree, so that every host compiles alike."""
    with tempfile.TemporaryDirectory(prefix="sidestep-headers-") as folder:
        root = Path(folder)
        arch = _KERNEL_ARCH.get(platform.machine(), platform.machine())
        written = {
            "include/uapi/linux/bpf.h": "",  # bcc brings its own
            "include/linux/log2.h": "",
            "include/asm/page.h": "",
            "include/linux/kconfig.h": "#define CONFIG_BPF_SYSCALL 1\n",
            "include/linux/types.h": _KERNEL_TYPES,
        }
        linked = {f"include/uapi/linux/{path.name}": path for path in Path("/usr/include/linux").iterdir()}
        linked["include/uapi/asm-generic"] = Path("/usr/include/asm-generic")
        linked[f"arch/{arch}/include/uapi/asm"] = find_asm_headers()
        for parent in {(root / name).parent for name in (*written, *linked)}:
            parent.mkdir(parents=True, exist_ok=True)
        for name, text in written.items():
            (root / name).write_text(text)
        for name in linked.keys() - written.keys():
            (root / name).symlink_to(linked[name])
        os.environ["BCC_KERNEL_SOURCE"] = folder
        try:
            yield
        finally:
            del os.environ["BCC_KERNEL_SOURCE"]


def _flatten(path: Path, aliases: Mapping[str, Path], seen: set[Path]) -> Iterator[str]:
    """bcc rewrites map calls in the main file alone, so our headers are pasted into it."""
    seen.add(path)
    yield f'#line 1 "{path.name}"'
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if include := _LOCAL_INCLUDE.match(line):
            header = aliases.get(include[1], path.parent / include[1]).resolve()
            if header not in seen:
                yield from _flatten(header, aliases, seen)
            yield f'#line {number + 1} "{path.name}"'
        else:
            yield "" if line == "#pragma once" else line


class Module:
    """Compiled C: its maps, and its functions once they are loaded."""

    def __init__(
        self, source: Path, defines: Mapping[str, object], aliases: Mapping[str, Path] | None = None
    ) -> None:
        text = "\n".join(_flatten(source, aliases or {}, set()))
        flags = [f"-D{name}={value}" for name, value in defines.items()]
        bcc = _bcc()
        with _header_tree(), captured_stderr() as output:
            try:
                self._bpf = bcc.BPF(text=text.encode(), cflags=flags)
            except Exception as error:  # bcc raises nothing finer
                output.seek(0)
                reason = compiler_reason(log := output.read()) or str(error)
                raise refusal(f"bcc could not build {source.name}", reason, log, source.stem) from error
        self.maps: dict[str, Map] = {}
        for name in _MAP_DEFINITION.findall(text):
            fd = bcc.lib.bpf_table_fd(self._bpf.module, name.encode())
            if fd >= 0:  # else an #if left it out
                layout = json.loads(bcc.lib.bpf_table_leaf_desc(self._bpf.module, name.encode()))
                self.maps[name] = Map(fd, layout)

    def load(self, function: str, kind: str = "XDP") -> int:
        with captured_stderr() as output:
            try:
                return int(self._bpf.load_func(function.encode(), getattr(self._bpf, kind)).fd)
            except Exception as error:
                code = ctypes.get_errno()
                output.seek(0)
                reason = verifier_reason(log := output.read()) or os.strerror(code)
                raise refusal(f"the kernel refused {function}", reason, log, function) from error

    def instructions(self, function: str) -> bytes:
        """As the verifier would get them: each reference to a map holds the map's descriptor."""
        return bytes(self._bpf.dump_func(function.encode()))

    def close(self) -> None:
        """Whatever is pinned or attached lives on."""
        self._bpf.cleanup()
