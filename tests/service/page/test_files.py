import re
from importlib.resources import files

import pytest

STATIC = sorted(entry.name for entry in (files("gradfan_service.page") / "static").iterdir())


def test_the_policy_allows_nothing_inline_and_nothing_from_elsewhere(server):
    policy = server.http.get("/").headers["Content-Security-Policy"]
    directives = dict(directive.split(" ", 1) for directive in policy.split("; "))
    assert directives["default-src"] == directives["frame-ancestors"] == "'none'"
    assert directives.pop("require-trusted-types-for") == "'script'"
    assert set(directives.values()) == {"'self'", "'none'"}


def test_every_file_is_served_and_used_by_another(server):
    texts = [server.http.get(f"/page/{name}").raise_for_status().text for name in STATIC]
    used = set(re.findall(r'"(?:\.|page)/([\w.-]+)"', "".join(texts)))
    assert used == set(STATIC) - {"index.html"}


def test_an_unchanged_file_is_not_sent_again(server):
    first = server.http.get("/page/main.js")
    again = server.http.get("/page/main.js", headers={"If-None-Match": first.headers["ETag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("name", ["missing.js", "routes.py", "..%2Froutes.py", "%00"])
def test_only_the_pages_own_files_are_served(server, name):
    assert server.http.get(f"/page/{name}").status_code == 404
