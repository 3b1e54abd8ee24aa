"""A log that release ff3b308 wrote, with its snapshots and its folders.

The archive holds NATS's folder, the build of `columns(range(10))`, a replica that is level, and one
that is behind the trimmed stream. After the latest snapshot come a batch in the bucket, an update,
a compaction and a delete.
"""

import shutil
from contextlib import closing
from pathlib import Path

from server.harness import eventually

from .conftest import Nats, held, state_of

BIDS = {1: 8, 3: 4, 5: 0, 6: 0, 7: 0, 8: 0, 9: 0, 20: 2, 21: 3}


def test_replicas_join_an_earlier_releases_log(follow, router, tmp_path):
    old = tmp_path / "old"
    shutil.unpack_archive(Path(__file__).with_name("release_ff3b308.tar.xz"), old, filter="data")
    with closing(Nats(old / "nats")) as log:
        assert state_of(log).first_seq > 2
        # The last is the same items, as this release builds them.
        folders = old / "current", old / "behind", old / "build", old / "empty", None
        replicas = [follow(folder, log.url) for folder in folders]
        assert [(one.backend.unfit, held(one)) for one in replicas] == [(None, BIDS)] * 5
        client = router(*replicas, url=log.url)
        assert client.get([21]).fields["title"] == ["t" * 600_000]
        assert client.delete([4, 5]) == 1
        eventually(lambda: all(held(one).keys() == BIDS.keys() - {5} for one in replicas))
