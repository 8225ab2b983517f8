"""Sphinx's settings for `make docs`. The pages come from pages.py."""

import inspect

from numpydoc.docscrape import NumpyDocString
from numpydoc.xref import DEFAULT_LINKS

import sqrtslr

project = "sqrtslr"
release = sqrtslr.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
highlight_language = "none"
smartquotes = False  # A prime is a transpose.
myst_heading_anchors = 6

default_role = "py:obj"
autosummary_generate = False
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_member_order = "groupwise"
# The docstrings give types with their shapes, where annotations would show private aliases.
autodoc_typehints = "none"
numpydoc_show_class_members = False

MODULES = [sqrtslr, *filter(inspect.ismodule, (getattr(sqrtslr, n) for n in sqrtslr.__all__))]
CLASSES = {
    value: f"{module.__name__}.{name}"
    for module in MODULES
    for name in module.__all__
    if isinstance(value := getattr(module, name), type)
}

# Among types, only the package's classes are links. numpydoc's own lead to other sites.
DEFAULT_LINKS.clear()
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    alias: path
    for cls, path in CLASSES.items()
    for alias in (cls.__name__, path.removeprefix("sqrtslr."))
}


def show_inheritance(app, what, name, cls, options, lines):
    """Add a class's public bases to its docstring, and the attributes that theirs describe."""
    if what not in ("class", "exception"):
        return
    doc = NumpyDocString("\n".join(lines))
    attributes = {
        attribute.name: attribute
        for base in reversed(cls.__mro__)
        if base in CLASSES
        for attribute in NumpyDocString(inspect.getdoc(base))["Attributes"]
    }
    doc["Attributes"] = list(attributes.values())
    bases = [
        f"`~{CLASSES.get(base, base.__name__)}`"
        for base in cls.__bases__
        if base in CLASSES or (base.__module__ == "builtins" and base is not object)
    ]
    if bases:
        doc["Extended Summary"] += ["", f"A subclass of {' and '.join(bases)}."]
    lines[:] = str(doc).splitlines()


def find_in_package(app, env, node, text):
    """Let a submodule's docstring write `Conditional` for `sqrtslr.Conditional`."""
    if node["refdomain"] != "py":
        return None
    target = f"sqrtslr.{node['reftarget']}"
    domain = env.get_domain("py")
    return domain.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)


def setup(app):
    app.connect("autodoc-process-docstring", show_inheritance, priority=400)  # before numpydoc
    app.connect("missing-reference", find_in_package)
