import os

import numpy as np
import pytest

from skydot.cluster._connections.shared_memory import Arena, Layout

LAYOUT = Layout((300, 200), np.dtype("f8"), by_columns=True)


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    arena = Arena()
    lease = arena.lease(LAYOUT)
    lease.handle.open(LAYOUT)[...] = 7
    first, view = lease.handle.inode, lease.array[5:].T
    del lease
    other = arena.lease(LAYOUT)
    other.array[...] = 0
    assert other.handle.inode != first
    assert (view == 7).all()
    del view
    assert arena.lease(LAYOUT).handle.inode == first


def test_memory_that_a_lost_server_may_write_to_is_not_reused():
    arena = Arena()
    lease = arena.lease(LAYOUT)
    first = lease.handle.inode
    lease.never_reuse()
    del lease
    assert arena.lease(LAYOUT).handle.inode != first


def test_a_stale_handle_never_opens_the_file_that_took_its_number(tmp_path):
    arena = Arena()
    handle = arena.lease(LAYOUT).handle
    (tmp_path / "thesis").write_text("precious")
    with open(tmp_path / "thesis") as file:
        stale = handle._replace(path=f"/proc/{os.getpid()}/fd/{file.fileno()}")
        with pytest.raises(FileNotFoundError):
            stale.map()
