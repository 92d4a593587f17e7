"""The code blocks of the README and the getting-started page."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Block(NamedTuple):
    language: str
    text: str

    @property
    def commands(self):
        """Each line of a shell block, without its comment."""
        lines = self.text.splitlines() if self.language == "sh" else []
        return [re.sub(r"\s+#.*", "", line) for line in lines]


def blocks(page):
    text = (ROOT / page).read_text("utf-8")
    return [Block(*found) for found in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S)]


README, TUTORIAL = blocks("README.md"), blocks("docs/getting-started.md")


def commands(start, page=(*README, *TUTORIAL)):
    return [line for block in page for line in block.commands if line.startswith(start)]


def launches():
    """The words of each ``ros2 launch``, with the parameter file that the page gave before it."""
    file = ""
    for block in (*README, *TUTORIAL):
        file = block.text if block.language == "yaml" else file
        for line in commands("ros2 launch", [block]):
            yield shlex.split(line), file
