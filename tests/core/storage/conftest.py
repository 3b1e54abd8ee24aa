from contextlib import ExitStack

import pytest

from variegate.core import storage
from variegate.core.durable import DurableIndex
from variegate.core.durable import index as durable_module

from .catalogue import build, first_items
from .folders import bundle_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index"


@pytest.fixture
def saved(path):
    storage.save(path, bundle_of(1))
    return path


@pytest.fixture
def items(path):
    """What the index at `path` holds."""
    build(first_items()).save(path)
    return first_items()


@pytest.fixture
def serve(path, monkeypatch):
    """Opens a DurableIndex, as one more serving process would.

    Unless `background`, its threads sleep, so that only requests can bring it up to date.
    """
    with ExitStack() as stack:

        def serve(at=path, *, writable=True, background=False):
            monkeypatch.setattr(durable_module, "GLANCE_SECONDS", 0.005 if background else 600)
            monkeypatch.setattr(durable_module, "AUDIT_SECONDS", 0.02)
            return stack.enter_context(DurableIndex(at, writable=writable, auto_compact=background))

        yield serve
