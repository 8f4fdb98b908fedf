"""Writing the frames of a link to a file, through bpf/lab/tap.c."""

import fcntl
import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from os import PathLike
from typing import Self

from sidestep import SidestepError
from sidestep.router.commands.pcap import FrameWriter, frame_file
from sidestep.router.links.probes import ETH_P_PROBE
from sidestep_lab.frames import HEADERS, FrameReader
from sidestep_lab.lab import Lab
from sidestep_lab.layout import End
from sidestep_lab.wires import build_tap

_POLL_SECONDS = 0.01
_WAKE_SECONDS = 0.1
_NO_ETHERTYPE = 1 << 16


class Capture:
    """Records for the length of a `with` block."""

    frames: int
    """How many have been written."""
    missed: int
    """How many came faster than they could be written. Set when the block ends."""

    def __init__(
        self, lab: Lab, ends: Sequence[End], file: str | PathLike[str], probes: bool, count: int | None
    ) -> None:
        self._lab, self._file, self._probes, self._count = lab, file, probes, count
        self._read = FrameReader(lab)
        self._ends = [end for near in ends for end in (near, lab.layout.far_end(near))]
        self._directions = {
            end.wire_ifindex: f"{end.router} > {end.neighbour}" + f" ({end.interface})" * (len(ends) > 1)
            for end in self._ends
        }
        self._stop, self._ended = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self.frames = self.missed = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._claim_links(stack)
            module = stack.enter_context(closing(build_tap()))
            self._copies, state = module.maps["copies"], module.maps["state"]
            state[0] = state.value(unwanted=_NO_ETHERTYPE if self._probes else ETH_P_PROBE)
            with ExitStack() as tap:
                tap.enter_context(self._lab.wires.tapped(self._ends, module.load("tap")))
                writer = stack.enter_context(frame_file(self._file))
                for direction in self._directions.values():
                    writer.declare(direction)
                stack.callback(lambda: setattr(self, "missed", state[0].missed))
                thread = threading.Thread(target=self._record, args=(writer,), daemon=True)
                thread.start()
                stack.callback(thread.join)
                stack.callback(self._stop.set)
                stack.push(tap.pop_all())  # the tap goes first, so that the queue can be emptied
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._cleanup.close()
        if self._failure and not failure:
            raise self._failure

    def wait(self, seconds: float | None = None) -> None:
        """Until it has its count, the pipe's reader leaves, the lab goes down, or `seconds` pass."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        # In short waits: a signal that the kernel gives to another thread would not end a long one.
        while (left := deadline - time.monotonic()) > 0 and not self._ended.wait(min(left, _WAKE_SECONDS)):
            pass

    def _claim_links(self, stack: ExitStack) -> None:
        for end in self._ends[::2]:
            lock = stack.enter_context((self._lab.folder / f"capture{end.link}.lock").open("w"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SidestepError(
                    f"{end.router} - {end.neighbour} is being captured already; end that capture first"
                ) from None
            stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # a flow's processes share the descriptor

    def _record(self, writer: FrameWriter) -> None:
        epoch = time.time_ns() - time.monotonic_ns()
        try:
            with suppress(BrokenPipeError):
                while self.frames != self._count:
                    is_last = self._stop.is_set() or not self._lab.plan_file.exists()
                    found = self._write_queue(writer, epoch)
                    if is_last:
                        break
                    self._stop.wait(0 if found else _POLL_SECONDS)
        except Exception as error:
            self._failure = error
        finally:
            self._ended.set()

    def _write_queue(self, writer: FrameWriter, epoch: int) -> int:
        before = self.frames
        for copy in self._copies.drain():
            frame = bytes(memoryview(copy.frame)[: copy.length])
            mark = self._read(frame[:HEADERS]).mark
            comment = f"marked {mark}" if mark else ""
            writer.add(epoch + copy.time, self._directions[copy.ifindex], frame, copy.length, comment)
            self.frames += 1
            if self.frames == self._count:
                break
        writer.flush()
        return self.frames - before
