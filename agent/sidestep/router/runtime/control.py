"""The control socket: one JSON request and one JSON answer a connection. Only root can reach it."""

import ctypes
import json
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.runtime.home import Home
from sidestep.router.runtime.loop import Loop

_NAME = "control.sock"
_LARGEST_REQUEST = 1 << 18
_LARGEST_ANSWER = 4 << 20
"""The status of a router with a thousand links."""
_FORCE_SEND_BUFFER = 32

Reply = Callable[[dict[str, Any]], None]


class NoAgentError(SidestepError):
    pass


@contextmanager
def _address(home: Home) -> Iterator[str]:
    """A socket's path may have only 107 bytes, so go through a descriptor of its folder."""
    folder = os.open(home.folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{_NAME}"
    finally:
        os.close(folder)


def ask(home: Home, command: str, timeout: float | None = 10, **arguments: Any) -> dict[str, Any]:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as client, _address(home) as address:
            client.settimeout(timeout)
            client.connect(address)
            client.send(json.dumps({"command": command, **arguments}).encode())
            answer: dict[str, Any] = json.loads(client.recv(_LARGEST_ANSWER))
    except TimeoutError as error:
        raise NoAgentError(f"the agent of {home.folder.name} does not answer; restart it") from error
    except (FileNotFoundError, ConnectionError, ValueError) as error:
        raise NoAgentError(f"no agent runs for {home.folder.name}; start it with `sidestep run`") from error
    if "error" in answer:
        raise SidestepError(answer["error"])
    return answer


class Server:
    def __init__(self, home: Home, loop: Loop, handle: Callable[[dict[str, Any], Reply], None]) -> None:
        """`handle` may keep its `Reply` and answer later."""
        self._path, self._loop, self._handle = home.folder / _NAME, loop, handle
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self._path.unlink(missing_ok=True)
        with _address(home) as address:
            self._listener.bind(address)
        self._listener.listen()
        loop.readers[self._listener] = self._accept

    def _accept(self) -> None:
        with suppress(OSError):
            client, _ = self._listener.accept()
            client.setblocking(False)
            self._loop.readers[client] = lambda: self._serve(client)

    def _serve(self, client: socket.socket) -> None:
        def reply(answer: dict[str, Any]) -> None:
            with suppress(OSError):
                client.setsockopt(socket.SOL_SOCKET, _FORCE_SEND_BUFFER, _LARGEST_ANSWER)
            with client, suppress(OSError):
                client.send(json.dumps(answer).encode())

        del self._loop.readers[client]
        try:
            self._handle(json.loads(client.recv(_LARGEST_REQUEST)), reply)
        except (SidestepError, OSError) as error:
            reply({"error": str(error)})
        except (ValueError, KeyError, TypeError, AttributeError):
            reply({"error": "the agent did not understand the request; restart it if Sidestep was upgraded"})

    def close(self) -> None:
        self._listener.close()
        self._path.unlink(missing_ok=True)


@contextmanager
def in_agents_namespace(home: Home) -> Iterator[None]:
    """For the block, this thread is in the agent's network namespace, if an agent answers."""
    with ExitStack() as stack:
        with suppress(NoAgentError, OSError):
            pid = ask(home, "status", timeout=2)["pid"]
            here = stack.enter_context(Path("/proc/thread-self/ns/net").open("rb"))
            there = stack.enter_context(Path(f"/proc/{pid}/ns/net").open("rb"))
            set_namespace = ctypes.CDLL(None).setns
            if set_namespace(there.fileno(), 0) == 0:
                stack.callback(set_namespace, here.fileno(), 0)
        yield
