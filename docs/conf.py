"""Sphinx's settings for the manual. scripts/manual builds it.

The site loads nothing from the network, and works from a folder as well as from a server.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

project = "gr-mimodet"
_package = (Path(__file__).parents[1] / "python/mimodet/__init__.py").read_text()
version = release = re.findall(r'__version__ = "(.*)"', _package)[0]

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # which would turn an option's -- into a dash

html_theme = "furo"
html_title = f"gr-mimodet {release}"
html_static_path, html_css_files = ["manual.css"], ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = False
html_math_renderer = "mathml"


def _navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the index's headings and lists, so that it stays plain Markdown."""
    if page == "index":
        for title, section in re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", source[0]):
            listed = "\n".join(re.findall(r"(?m)^- \[.*?\]\((.*?)\.md\)", section))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{listed}\n```\n"


def _mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, where MathJax would have to be downloaded."""
    writer.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Called by Sphinx."""
    app.connect("source-read", _navigation)
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
