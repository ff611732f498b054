"""The links of the pages outside docs/. `mkdocs build --strict` checks those inside."""

import re
from pathlib import Path

import pytest

import hamadapt

ROOT = Path(__file__).parents[2]


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.+)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_each_link_leads_somewhere(name):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", (ROOT / name).read_text(encoding="utf-8"))
    assert links
    for path, anchor in links:
        target = ROOT / (path or name)
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_citation_names_this_version():
    assert f"\nversion: {hamadapt.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
