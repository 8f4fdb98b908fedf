"""The control socket."""

from contextlib import closing
from threading import Thread

import pytest

from sidestep.router.runtime.control import Server, ask
from sidestep.router.runtime.home import Home
from sidestep.router.runtime.loop import Loop


@pytest.mark.kernel
def test_an_answer_about_a_thousand_links_arrives_whole(tmp_path):
    home, loop, answer = Home(tmp_path), Loop(), {"ports": ["x" * 3000] * 1000}
    with closing(Server(home, loop, lambda _, reply: reply(answer))):
        thread = Thread(target=loop.run)
        thread.start()
        try:
            assert ask(home, "status") == answer
        finally:
            loop.stop()
            thread.join()
