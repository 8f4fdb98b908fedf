"""Stand-ins for BIRD, which answer as the real ones did in this network. Only c and d ran FRR.

Area 0    a b c d on a segment; a = b twice; a - c with two subnets; a - d by a tunnel, by a segment, and by a
          link that is stuck in ExStart; a c d point-to-multipoint; a - g - c, where g is a stub router;
          b g h on a segment whose designated router, h, has died
Area 1    a = e twice, unnumbered; a stub area
Area 2    a - f, NBMA; an NSSA
Area 3    a - b, with a virtual link in OSPFv3

f - i is a second instance, with peer addresses, and i - j routes IPv4 by OSPFv3. The routers' ids are
10.255.0.1 and so on, but c's is 6.6.6.6 in OSPFv3, and j's instance has 9.9.9.9.
"""

import re
from contextlib import contextmanager, suppress
from pathlib import Path
from socketserver import StreamRequestHandler, UnixStreamServer
from threading import Thread

SAMPLES = Path(__file__).parent / "samples/bird"
A, B, C, D, E, F, G, H, I = (f"10.255.0.{n}" for n in range(1, 10))  # noqa: E741
GREETING = ""


def answers(name, old="", new=""):
    """By command, with the codes of the socket's protocol. `old` is a pattern, to be replaced by `new`."""
    text = (SAMPLES / f"{name}.socket.txt").read_text()
    if old:
        text, count = re.subn(old, new, text)
        assert count
    greeting, *parts = re.split(r"^> (.*)\n", text, flags=re.MULTILINE)
    return {GREETING: greeting} | dict(zip(parts[::2], parts[1::2], strict=True))


@contextmanager
def bird(path, answer):
    """`answer` is a dict or a function. It hangs up where that gives None. Yields the commands that came."""
    asked, find = [], answer if callable(answer) else answer.get

    class Session(StreamRequestHandler):
        def handle(self):
            command = GREETING
            with suppress(ConnectionError):
                while (text := find(command)) is not None:
                    self.wfile.write(text.encode())
                    if not (command := self.rfile.readline().decode().strip()):
                        return
                    asked.append(command)

    with UnixStreamServer(str(path), Session) as server:
        Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield asked
        finally:
            server.shutdown()
            path.unlink()
