"""MkDocs hooks that let the same pages serve as plain Markdown and as a site that fetches nothing."""

import posixpath
import re

from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

_LINK_UPWARDS = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]*)[^)]*\)")
_FETCHED = re.compile(r'<(?:script|img|link|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The site holds only docs/, so a link to another file of the repository becomes that file's path."""

    def unlink(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.file.src_uri), link[2]))
        if path.startswith("docs/"):
            return link[0]
        return f"`{path}`" if path.endswith(link[1].strip("`")) else f"{link[1]} (`{path}`)"

    return _LINK_UPWARDS.sub(unlink, markdown)


def on_post_page(html: str, page: Page, **_: object) -> None:
    if fetched := _FETCHED.search(html):
        raise PluginError(f"{page.file.src_uri} would load {fetched[1]} from another host")
    if 'class="mermaid"' in html:
        raise PluginError(f"{page.file.src_uri} has a Mermaid diagram, whose script comes from another host")
