"""The manual's links, flags and Python examples."""

import ast
import asyncio
import re
import shlex
from pathlib import Path

import click
import numpy as np
import pytest

from variegate.cli.main import main
from variegate.client import Client
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
RUN_ELSEWHERE = {"indexes", "langchain"}
"""Their examples need named indexes, and run beside the tests of those."""
COUNT = 60


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page].read_text())


def prose(path):
    return re.sub(r"(?s)```.*?```", "", path.read_text())


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(PAGES[page])):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_modules_that_it_names_exist():
    parts = ("benchmarks", "client", "core", "proto", "server", "tests")
    sources = [str(path) for part in parts for path in (ROOT / part).rglob("*.py")]
    sources = [source.replace("/variegate/", "/") for source in sources]
    named = {name for path in PAGES.values() for name in re.findall(r"`([\w/]+\.py)`", prose(path))}
    assert named
    assert not [name for name in named if not any(s.endswith(f"/{name}") for s in sources)]


def test_the_commands_take_the_flags_shown():
    script = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"(?m)^ *variegate (.*)", script)
    assert lines
    for line in lines:
        words, command = shlex.split(line, comments=True), main
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= flags, line


def inputs():
    """What the examples leave to the reader."""
    random, rows = np.random.default_rng(0), range(COUNT)
    vectors, queries = random.normal(size=(COUNT, 8)), random.normal(size=(4, 8))
    return {
        **{"np": np, "Index": Index, "Client": Client, "now": 50},
        **{"vectors": vectors, "queries": queries, "ids": list(rows)},
        **dict(zip(("query", "tea", "boots", "lamps"), queries, strict=True)),
        "vector": queries[0],
        "sellers": [("acme", "bolt", "zenith")[row % 3] for row in rows],
        "brands": [f"brand {row % 7}" for row in rows],
        "statuses": ["live"] * COUNT,
        "bids": random.uniform(1, 2, COUNT),
        "prices": random.uniform(1, 60, COUNT),
        "starts": [0] * COUNT,
        "ends": [100] * COUNT,
        "countries": [["US"]] * COUNT,
        "titles": [f"ad {row}" for row in rows],
    }


def catalogue(given, page):
    """An index with every field that the page takes for granted."""
    colors = {"seller": given["sellers"]}
    if page != "updates":
        colors |= {"status": given["statuses"], "category": ["tea"] * COUNT}
        colors |= {"tier": ["local"] * COUNT, "campaign": ["may"] * COUNT}
    if page not in ("updates", "catalogue"):
        colors["brand"] = given["brands"]
    numbers = {"bid": given["bids"], "log_bid": np.log(given["bids"]), "price": given["prices"]}
    return Index.build(
        given["vectors"],
        ids=[f"A{row}" for row in given["ids"]] if page == "catalogue" else given["ids"],
        metric="cosine",
        colors=colors,
        numbers=numbers | {"starts": given["starts"], "ends": given["ends"]},
        tags={"countries": given["countries"]},
        payloads={"title": given["titles"]},
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in RUN_ELSEWHERE]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = inputs()
    index = catalogue(given, page)
    index.save("ads.index")
    index.save("served.index")
    backend = FolderBackend(tmp_path / "served.index", writable=True)
    try:
        with running_backend(backend, allow_writes=True) as server, Client(server.address) as own:
            for block in blocks(page, "python"):
                # A busy machine may miss an example's deadline.
                block = re.sub(r"timeout=[\d.]+", "timeout=30", block)
                block = block.replace("localhost:50051", server.address)
                names = given | {"index": index, "client": own}
                code = compile(block, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
                if waiting := eval(code, names):
                    asyncio.run(waiting)
                assert "hits" not in names or len(names["hits"]), block
    finally:
        backend.close()
