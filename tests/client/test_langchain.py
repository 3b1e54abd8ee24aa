import datetime
import re
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.vectorstores.utils import maximal_marginal_relevance
from langchain_tests.integration_tests import vectorstores

from variegate.cli.serve import _open_indexes
from variegate.client import AsyncClient, Client, InvalidArgumentError
from variegate.client.langchain import VariegateVectorStore
from variegate.core import Index
from variegate.server.backends.index_folders import empty_index
from variegate.server.host.embedded import running_backend

SIZE, NUMBERS = vectorstores.EMBEDDING_SIZE, count()
EMBEDDING = DeterministicFakeEmbedding(size=SIZE)
FIELDS = {"colors": ["source"], "numbers": ["page"], "tags": ["topics"], "payloads": ["title"]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folders = _open_indexes(tmp_path_factory.mktemp("root"), None, writable=True)
    with running_backend(folders, allow_writes=True) as server:
        yield server


@pytest.fixture
def create(server):
    name = f"index-{next(NUMBERS)}"
    with Client(server.address, index=name, timeout=60) as client:
        yield lambda **options: client.create_index(name, SIZE, text_ids=True, **options) or client
        client.drop_index(name)


class TestLangChainsSuite(vectorstores.VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, create):
        return VariegateVectorStore(create(), self.get_embeddings())


@pytest.fixture(params=["index", "client"])
def store(request):
    make = partial(empty_index, SIZE, text_ids=True)
    if request.param == "client":
        make = request.getfixturevalue("create")
    return VariegateVectorStore(make(metric="cosine", **FIELDS), EMBEDDING)


def test_metadata_is_whole_and_its_fields_obey_rules(store):
    metadatas = [
        {"source": "a", "page": 1, "topics": ["x", "y"], "more": {"é": [1.5, None, True]}},
        {"source": "a", "page": 2.5, "topics": "x", "title": "Two", "metadata": "own"},
        {"source": 7, "page": None},
        {},
    ]
    documents = [Document(f"text {n}", id=str(n), metadata=one) for n, one in enumerate(metadatas)]
    store.add_documents([Document("replaced", id="0"), *documents], batch_size=3)
    assert store.get_by_ids(["0", "1", "2", "3", "absent"]) == documents

    def found(**options):
        retriever = store.as_retriever(search_kwargs=options)
        return sorted(document.id for document in retriever.invoke("text 1"))

    assert found(caps={"source": 1}) == ["1", "2", "3"]
    assert found(filter={"topics": "x"}) == ["0", "1"]
    assert found(where={"source": 7}) == ["2"]
    assert found(between={"page": (2, None)}) == ["1"]
    [(best, relevance), *_] = store.similarity_search_with_relevance_scores("text 1")
    assert (best, relevance) == (documents[1], pytest.approx(1, abs=1e-6))
    store.target.drop_field("title")
    store.delete(["0", "2"], where={"source": "a"})
    assert found() == ["1", "2", "3"]
    with pytest.raises(InvalidArgumentError, match="filter"):
        store.delete()
    with pytest.raises(InvalidArgumentError, match="must fit JSON"):
        store.add_texts(["late"], [{"when": datetime.date.min}])


def test_mmr_is_langchains_own(store):
    store.add_texts([f"text {n}" for n in range(60)])
    query = np.array(EMBEDDING.embed_query("query"))
    near = store.similarity_search("query", 20)
    vectors = EMBEDDING.embed_documents([document.page_content for document in near])
    for weight in (0, 0.3, 0.7, 1):
        expected = [near[n] for n in maximal_marginal_relevance(query, vectors, weight, 5)]
        options = {"k": 5, "lambda_mult": weight}
        retriever = store.as_retriever(search_type="mmr", search_kwargs=options)
        assert retriever.invoke("query") == expected


def test_an_index_that_was_built_without_it(server):
    index = Index.build(
        EMBEDDING.embed_documents(["a", "b"]),
        payloads={"title": ["a", "b"]},
        numbers={"bid": [2, None]},
    )
    store = VariegateVectorStore(index, EMBEDDING, text_field="title")
    assert store.similarity_search("a", 1) == [Document("a", id="0", metadata={"bid": 2.0})]
    assert store.get_by_ids(["1", "x"]) == [Document("b", id="1")]
    with pytest.raises(InvalidArgumentError, match="text_ids"):
        store.add_texts(["c"])
    with pytest.raises(InvalidArgumentError, match="an Index or a Client"):
        VariegateVectorStore(AsyncClient(server.address), EMBEDDING)


def test_the_manuals_example(server):
    manual = (Path(__file__).parents[2] / "docs/langchain.md").read_text()
    names = {"address": server.address, "embedding": DeterministicFakeEmbedding(size=384)}
    exec(re.search(r"(?s)```python\n(.*?)```", manual)[1], names)
    expected = [{"source": "faq", "page": 1}, {"source": "blog"}]
    assert [document.metadata for document in names["documents"]] == expected
