from types import SimpleNamespace

import numpy as np
import pytest

from variegate.cli.demo_catalog import make_catalog
from variegate.core import Index
from variegate.server.host.embedded import running_server


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's index and queries, in memory and saved."""
    catalog = make_catalog()
    index = Index.build(catalog.vectors, colors={"seller": catalog.sellers}, metric="cosine")
    folder = tmp_path_factory.mktemp("demo")
    index.save(folder / "index")
    np.save(folder / "queries.npy", catalog.queries)
    return SimpleNamespace(
        index=index,
        queries=catalog.queries,
        folder=folder / "index",
        query_file=folder / "queries.npy",
    )


@pytest.fixture
def server(demo):
    with running_server(demo.index, metrics_listen="127.0.0.1:0", recall_sample=1) as server:
        yield server
