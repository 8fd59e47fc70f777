"""Builds the manual: `sphinx-build -W docs docs/_build`. It needs the `docs` extra, and no network."""

import inspect
import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers import BashLexer, TextLexer

project = "adept-actors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "adept-actors"
html_show_copyright = False
smartquotes = False  # it would turn the two hyphens of an option into a dash

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The annotations name private types, so the docstrings say what each argument and result is.
autodoc_typehints = "none"


def add_navigation(app, name, source):
    """Makes the side bar from the lists in index.md, which can then stay plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


def hide_constructors(app, what, name, thing, options, signature, returns):
    """Users make only a `SimulatedComputer` themselves. The other constructors are private."""
    made_for_users = inspect.isclass(thing) and thing.__name__ != "SimulatedComputer"
    return ("", None) if signature and made_for_users else None


def as_mathml(writer, node):
    """Browsers draw MathML themselves. MathJax, the default, is fetched from the network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    for language, lexer in {"stim": TextLexer, "csv": TextLexer, "console": BashLexer}.items():
        app.add_lexer(language, lexer)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", hide_constructors)
