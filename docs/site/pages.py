"""Write the site's pages into a folder, for Sphinx: `python docs/site/pages.py FOLDER`.

They are the manual, a listing of each source file that it links to, and a page for each public
name. All are found by following links and `__all__`, so there is no list to keep up.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

import sqrtslr

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
LINK = re.compile(r"\]\(([^)#\s:]+)(#[^)\s]*)?\)")
IMAGES = {".gif", ".jpg", ".png", ".svg"}
LANGUAGES = {".c": "c", ".h": "c", ".py": "python", ".pyx": "cython", ".toml": "toml"}


def write(page, *paragraphs):
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")


def page_of(path):
    """Name the page that shows a file or a folder of the repository."""
    if path == README:
        return "index.md"
    ending = "/index.md" if path.is_dir() else "" if path.suffix == ".md" else ".md"
    return path.relative_to(ROOT).as_posix() + ending


def write_listing(site, path):
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.suffix in LANGUAGES)
        for file in files:
            write_listing(site, file)
        body = "\n".join(f"- [{f.relative_to(path).as_posix()}](/{page_of(f)})" for f in files)
    else:
        body = f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}````"
    title = f"# `{path.relative_to(ROOT).as_posix()}`"
    write(site / page_of(path), "---\norphan: true\n---", title, body)


def relinked(site, page):
    """Return a page's text with its links led to pages of the site, and provide those."""

    def relink(link):
        target = (page.parent / link[1]).resolve()
        if not target.exists():  # It is code, or else Sphinx will report it.
            return link[0]
        if target.suffix in IMAGES:
            copy = site / target.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target, copy)
            return link[0]
        if target.suffix == ".md":
            return f"](/{page_of(target)}{link[2] or ''})"
        write_listing(site, target)
        return f"](/{page_of(target)})"

    return LINK.sub(relink, page.read_text(encoding="utf-8"))


def contents(caption, pages):
    return "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"])


def write_manual(site, modules):
    # In the order of the README's table, and then any others.
    table = re.findall(r"^\|.*?\]\(docs/([^)#]+)", README.read_text(encoding="utf-8"), re.M)
    pages = sorted((ROOT / "docs").glob("*.md"))
    pages.sort(key=lambda page: [*table, page.name].index(page.name))
    for page in pages:
        write(site / page_of(page), relinked(site, page))
    write(
        site / page_of(README),
        relinked(site, README),
        contents("Manual", map(page_of, pages)),
        contents("API reference", [f"api/{module.__name__}" for module in modules]),
    )


def public(module):
    return {name: getattr(module, name) for name in module.__all__}


def heading(text, line="="):
    return f"{text}\n{line * len(text)}"


def kind_of(value):
    if not isinstance(value, type):
        return "function"
    return "exception" if issubclass(value, Exception) else "class"


def write_module(site, module):
    home = module.__name__
    members = {name: v for name, v in public(module).items() if not inspect.ismodule(v)}
    sections = []
    titles = {"function": "Functions", "class": "Classes", "exception": "Errors and warnings"}
    for kind, title in titles.items():
        names = [name for name, value in members.items() if kind_of(value) == kind]
        # A folder for each kind, since some file systems take Filter and filter for one name.
        for name in names:
            write(
                site / "api" / kind / f"{home}.{name}.rst",
                heading(name),
                f".. currentmodule:: {home}",
                f".. auto{kind}:: {name}",
            )
        if names:
            sections += [heading(title, "-"), ".. autosummary::\n   :nosignatures:"]
            sections += ["\n".join(f"   {name}" for name in names), ".. toctree::\n   :hidden:"]
            sections += ["\n".join(f"   {kind}/{home}.{name}" for name in names)]
    summary = f".. automodule:: {home}\n   :no-members:\n   :no-inherited-members:"
    write(site / "api" / f"{home}.rst", heading(home), summary, *sections)


def main(site):
    modules = [sqrtslr, *filter(inspect.ismodule, public(sqrtslr).values())]
    for module in modules:
        write_module(site, module)
    write_manual(site, modules)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
