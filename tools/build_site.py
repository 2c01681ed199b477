"""Build the site with Zensical: docs/, the README as its home, the reference, and MathML."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parents[1]
PAGES, SITE = ROOT / "build" / "pages", ROOT / "build" / "site"
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def gather_pages() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (PAGES / "index.md").write_text(readme.replace("](docs/", "]("), encoding="utf-8")
    (PAGES / "reference").mkdir()
    paths = (ROOT / "gpuquat").iterdir()
    names = (p.stem for p in paths if p.suffix == ".py" or (p / "__init__.py").exists())
    for name in [
        "gpuquat",
        "gpuquat.torch.nn",
        *(f"gpuquat.{name}" for name in names if name[0] != "_"),
    ]:
        page = f"---\ntitle: {name}\n---\n\n# `{name}`\n\n::: {name}\n"
        (PAGES / "reference" / f"{name}.md").write_text(page, encoding="utf-8")
    contents = (ROOT / "zensical.toml").read_text(encoding="utf-8")
    for page in (path.relative_to(PAGES).as_posix() for path in PAGES.rglob("*.md")):
        if f'"{page}"' not in contents:
            sys.exit(f"{page} is missing from the nav of zensical.toml")


def as_mathml(found: re.Match[str]) -> str:
    """Browsers draw that themselves, so the site needs no script from elsewhere."""
    return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")


gather_pages()
subprocess.run(
    [sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT, check=True
)
for path in SITE.rglob("*.html"):
    path.write_text(_FORMULA.sub(as_mathml, path.read_text(encoding="utf-8")), encoding="utf-8")
