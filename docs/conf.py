"""Builds the manual's site. The pages are plain Markdown that also reads well in the repository."""

import re

import pyomo_sched

project = "pyomo_sched"
release = pyomo_sched.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
myst_heading_anchors = 3

smartquotes = False  # Quoted strings in docstrings are values to type.
default_role = "code"  # Docstrings put code in single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True

_FENCE = re.compile(r'(?m)^```(\w+)(?: title="(.+?)")?$')
_LEXERS = {"csv": "text", "dat": "text", "console": "sh"}


def _with_captions(app, name, source):
    """A code block with a title is a file that later examples read, so the site shows its name."""

    def opening(match):
        language, title = _LEXERS.get(match[1], match[1]), match[2]
        return f"```{{code-block}} {language}\n:caption: {title}\n" if title else f"```{language}"

    source[0] = _FENCE.sub(opening, source[0])


def _skip_bare_fields(app, what, name, item, skip, options):
    """A named tuple's fields are described in its own docstring."""
    return True if (getattr(item, "__doc__", None) or "").startswith("Alias for field") else None


def _hide_private_arguments(app, what, name, item, options, signature, returns):
    """A class with private fields is one that the package makes, so its constructor is of no use to the reader."""
    return ("", None) if what == "class" and re.search(r"[(, ]_[a-z]", signature or "") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_bare_fields)
    app.connect("autodoc-process-signature", _hide_private_arguments)
    app.connect("source-read", _with_captions)
