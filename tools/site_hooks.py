"""What MkDocs adds to docs/: the README as its home, the reference, and formulas as MathML."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _public_modules() -> list[str]:
    paths = (ROOT / "gpuquat").iterdir()
    names = (p.stem for p in paths if p.suffix == ".py" or (p / "__init__.py").exists())
    return ["gpuquat", *sorted(f"gpuquat.{name}" for name in names if name[0] != "_")]


def on_config(config: Any) -> None:
    (reference,) = (entry["Reference"] for entry in config.nav if "Reference" in entry)
    reference.extend({name: f"reference/{name}.md"} for name in _public_modules())


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for name in _public_modules():
        page = f"# `{name}`\n\n::: {name}\n"
        files.append(File.generated(config, f"reference/{name}.md", content=page))
    return files


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""

    def as_mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(as_mathml, content)
