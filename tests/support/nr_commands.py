"""Runs `mimodet nr` in this process, and edits the files that it reads."""

import json

from click.testing import CliRunner
from gnuradio.mimodet.cli import main


def run(*arguments, fails=False):
    """Return all that the command printed, which is never a traceback."""
    result = CliRunner().invoke(main, ["nr", *map(str, arguments)], catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output


def edit(path, grants=None, **settings):
    """Change the settings in a file of grants, and fields of all its grants."""
    content = json.loads(path.read_text()) | settings
    content["grants"] = [grant | (grants or {}) for grant in content["grants"]]
    path.write_text(json.dumps(content))


def blocks_in(path):
    header, *lines = map(json.loads, path.read_text().splitlines())
    assert header == {"format": "mimodet-nr-blocks", "version": 1}
    return lines
