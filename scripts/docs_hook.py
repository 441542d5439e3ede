# SPDX-License-Identifier: GPL-3.0-or-later
"""Gives MkDocs the README as the home page, its tables as the navigation, and the API reference.

The reference has the names in ``gnuradio.antmatch``. Of the modules in each package's ``__all__``,
it has the names that the README, the manual or an example shows, and the types that those return.
"""

import ast
import re
from functools import cache
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "python/antmatch"
PACKAGE = "gnuradio.antmatch"
_RETURNED = "Band Bound Capture Decision Dip Events Fit Probe Recording Run Setup"
_INTERNAL_PAGES = ("contributing",)


def on_config(config):
    manual = _top_page("README.md").partition("\n## Manual\n")[2].partition("\n## ")[0]
    config.nav = [{"Home": "index.md"}]
    for heading, table in re.findall(r"^### (.*)\n((?:[^#].*\n?|\n)*)", manual, re.MULTILINE):
        rows = re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.MULTILINE)
        config.nav.append({heading: [{title: page} for title, page in rows]})
    config.nav.append({"API reference": [{name: f"api/{name}.md"} for name in _reference()]})


def on_files(files, config):
    texts = {f"api/{name}.md": text for name, text in _reference().items()}
    texts["index.md"], texts["CHANGELOG.md"] = _top_page("README.md"), _top_page("CHANGELOG.md")
    for name, text in texts.items():
        files.append(File.generated(config, name, content=text))
    for name in ("CITATION.cff", "LICENSE"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))


def _top_page(name):
    return (ROOT / name).read_text("utf-8").replace("](docs/", "](")


def _reference():
    """Return each page's Markdown, by the name of its module."""
    folders = sorted(path.parent for path in SOURCE.glob("*/__init__.py"))
    modules = [name for folder in folders for name in _modules(folder)]
    top = f"# {PACKAGE}\n"
    for name, module in sorted(_constant(SOURCE, "_EXPORTS").items()):
        target = f"{PACKAGE}.{module}.{name}"
        if module in modules:
            top += f"\n## {name}\n\nSee [`{module}.{name}`][{target}].\n"
        else:
            top += f"\n::: {target}\n    options: {{show_root_heading: true}}\n"
    pages = {"antmatch": top}
    for module in modules:
        if shown := [name for name in _names(module) if name in _shown()]:
            options = f"    options: {{members: {shown}}}"
            pages[module] = f"# {PACKAGE}.{module}\n\n::: {PACKAGE}.{module}\n{options}\n"
    return pages


@cache
def _shown():
    """Return the words that the examples import, or that the pages have as code."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    texts = [page.read_text("utf-8") for page in pages if page.stem not in _INTERNAL_PAGES]
    code = [part for text in texts for part in re.findall(r"```python.*?```|`[^`\n]+`", text, re.S)]
    for path in ROOT.glob("examples/**/*.py"):
        code += re.findall(r"import (?:\([^)]*|.*)", path.read_text("utf-8"))
    return set(re.findall(r"\w+", " ".join([*code, _RETURNED])))


def _names(module):
    path = SOURCE.joinpath(*module.split("."))
    if path.is_dir():
        return _constant(path, "__all__")
    nodes = ast.parse(path.with_suffix(".py").read_text("utf-8")).body
    return [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]


def _modules(folder):
    """Yield the modules that a package's ``__all__`` names, or the package if it names others."""
    for name in _constant(folder, "__all__"):
        path = folder / name
        inner = _constant(path, "__all__") if path.is_dir() else ()
        if inner and all((path / f"{each}.py").exists() for each in inner):
            yield from _modules(path)
        else:
            yield ".".join(path.relative_to(SOURCE).parts)


def _constant(folder, name):
    for node in ast.parse((folder / "__init__.py").read_text("utf-8")).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name:
            return ast.literal_eval(node.value)
    return ()
