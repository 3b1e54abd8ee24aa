from contextlib import closing
from functools import partial

import numpy as np
import pytest

from variegate.core import Index
from variegate.server.backends.index_folders import IndexFolders
from variegate.server.backends.local import FolderBackend
from variegate.server.host import server as server_module
from variegate.server.host.embedded import running_backend


@pytest.fixture
def root(tmp_path):
    """Holds `us`, of 3 items and the model `a`, and `ca`, of 4 and the model `b`."""
    for name, size, model in (("us", 3, "a"), ("ca", 4, "b")):
        Index.build(np.eye(size), model=model).save(tmp_path / "root" / name)
    return tmp_path / "root"


@pytest.fixture
def serve_indexes(stack, monkeypatch):
    monkeypatch.setattr(server_module, "_TICK_SECONDS", 0.05)

    def serve_indexes(path, open_folder=None, **settings):
        folders = IndexFolders(path, open_folder or partial(FolderBackend, writable=True))
        stack.enter_context(closing(folders))
        settings = {"allow_writes": True, "metrics_listen": "127.0.0.1:0"} | settings
        return stack.enter_context(running_backend(folders, **settings))

    return serve_indexes
