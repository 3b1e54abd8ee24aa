import numpy as np
import pytest

from variegate.core import Index
from variegate.server.host.embedded import running_server

from .ads import made_up_ads


@pytest.fixture(scope="session")
def index():
    return Index.build(**made_up_ads(), ids=np.arange(300) << 54)


@pytest.fixture(scope="session")
def address(index):
    with running_server(index, recall_sample=0) as server:
        yield server.address
