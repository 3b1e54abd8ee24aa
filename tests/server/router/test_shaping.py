import numpy as np
import pytest

from tests.core.engine.shaping import Shop
from variegate.core import InvalidArgumentError

PARTS = 3


@pytest.mark.parametrize(("text_ids", "max_k"), [(False, 10_000), (True, 60)])
def test_drawn_requests_get_the_answer_of_the_whole(serve, route, text_ids, max_k):
    shop = Shop(3 + text_ids, text_ids=text_ids)
    shards = [serve(shop.index(part, PARTS), allow_writes=True) for part in range(PARTS)]
    router = route(shards, server={"max_k": max_k, "allow_writes": True})
    shop.check(router, 60)
    shop.write(router)
    shop.check(router, 20)
    with pytest.raises(InvalidArgumentError, match="k × group_size"):
        router.search(np.zeros(4), max_k, color="seller", group_size=2)
