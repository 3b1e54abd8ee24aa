"""A reload does not bring in an index that today's callers would fail on."""

import pytest

from variegate.client import ServiceError
from variegate.core import Index


@pytest.mark.parametrize(
    ("vector", "options", "words"),
    [
        ([1.0, 2.0, 3.0], {}, "its dimension is 3, not 2"),
        ([1.0, 2.0], {"metric": "cosine"}, "its metric is cosine, not l2"),
        ([1.0, 2.0], {"ids": ["a"]}, "its kind of id is text, not integer"),
    ],
)
def test_an_incompatible_index_is_refused_unless_asked_for(
    serve_folder, connect, vector, options, words
):
    server = serve_folder(Index.build([[1.0, 0.0], [0.0, 1.0]]))
    client = connect(server)
    Index.build([vector], **options).save(server.folder)
    with pytest.raises(ServiceError, match=f"FAILED_PRECONDITION.*{words}.*allow_incompatible"):
        client.reload()
    assert len(client.search([1, 2])) == 2
    client.reload(allow_incompatible=True)
    assert len(client.search(vector)) == 1
