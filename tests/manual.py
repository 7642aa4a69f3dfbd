"""The blocks of code on the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(page):
    """Each block's language and code, and whether it can be run."""
    found = re.findall(r"(<!-- not run: .+? -->\n)?```(\w+)\n(?s:(.*?))```", text_of(page))
    return [(language, code, not excuse) for excuse, language, code in found]
