"""The manual's commands, so that tests run them as they are printed."""

import re
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).parents[1]


def steps(page):
    """The code blocks of a page that follow a `<!-- step: NAME -->`, by name."""
    text = (ROOT / "docs" / page).read_text()
    found = re.findall(r"<!-- step: ([\w-]+) -->\n *```\w+\n(.*?) *```", text, re.S)
    return {name: dedent(block) for name, block in found}
