import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from variegate.cli.main import main
from variegate.core import Index
from variegate.server.host.embedded import running_server

HOSTILE = "[bold]\x1b[31m:smile:\n"


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """A saved index with fields of every kind, and a file of queries."""
    folder = tmp_path_factory.mktemp("shop")
    random = np.random.default_rng(0)
    vectors = random.standard_normal((1500, 8), dtype=np.float32)
    queries = random.standard_normal((6, 8), dtype=np.float32)
    sellers = np.where(random.random(1500) < 0.7, HOSTILE, random.integers(0, 40, 1500).astype(str))
    brands = random.choice(["a=b", "tea", "coffee"], 1500)
    prices = np.where(np.arange(1500) % 3, np.arange(1500) / 10, np.nan)
    prices[1] = np.inf
    index = Index.build(
        vectors,
        colors={"seller": sellers.tolist(), "brand": brands.tolist()},
        numbers={"price": prices, "bid": random.standard_normal(1500)},
        tags={"countries": [["US", "CA", "DE"][row % 3 : row % 4] for row in range(1500)]},
        payloads={"title": [f"ad {row}" for row in range(1500)], HOSTILE: [HOSTILE] * 1500},
    )
    index.save(folder / "index")
    np.save(folder / "queries.npy", queries)
    return SimpleNamespace(
        index=index,
        vectors=vectors,
        queries=queries,
        folder=folder / "index",
        query_file=folder / "queries.npy",
    )


@pytest.fixture(scope="session")
def address(shop):
    with running_server(shop.index) as server:
        yield server.address


@pytest.fixture(params=["folder", "server"])
def target(request, shop):
    return shop.folder if request.param == "folder" else request.getfixturevalue("address")


@pytest.fixture
def run():
    def invoke(*words):
        return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)

    return invoke


@pytest.fixture
def records(run):
    """Runs a command that must succeed with `--json`, and reads its lines."""

    def read(*words):
        result = run(*words, "--json")
        assert result.exit_code == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return read
