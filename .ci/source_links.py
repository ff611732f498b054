"""A MkDocs hook for the links that lead out of docs/, to examples and source files.

They work where the repository is browsed. The built manual does not hold those files, so there each becomes
its text and the file's path. A link to a file that does not exist fails a strict build.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.plugins import get_plugin_logger

LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]*)[^)]*\)")


def on_page_markdown(markdown: str, page: Any, config: Any, **_: Any) -> str:
    docs = Path(config.docs_dir).resolve()

    def replace(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        if target.is_relative_to(docs):
            return link[0]
        if not target.exists():
            get_plugin_logger("source_links").warning(f"{page.file.src_uri}: {link[2]} does not exist")
        path = target.relative_to(docs.parent).as_posix()
        return f"`{path}`" if path.endswith(link[1].strip("`")) else f"{link[1]} (`{path}`)"

    return LINK.sub(replace, markdown)
