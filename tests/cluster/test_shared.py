import os
import weakref

import numpy as np
import pytest

from skydot.cluster._servers.held_blocks import HeldBlocks
from skydot.cluster._servers.shared_memory import Arena, Layout

LAYOUT = Layout((300, 200), np.dtype("f8"), by_columns=True)


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    arena = Arena()
    lease = arena.lease(LAYOUT)
    lease.handle.open()[...] = 7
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
    handle = arena.lease(Layout((1, 8), np.dtype(np.uint8))).handle
    (tmp_path / "thesis").write_text("precious")
    with open(tmp_path / "thesis") as file:
        stale = handle._replace(path=f"/proc/{os.getpid()}/fd/{file.fileno()}")
        with pytest.raises(FileNotFoundError):
            stale.open()


def test_a_half_that_arrives_after_its_operand_was_closed_is_not_kept():
    kept, halves = HeldBlocks(), [np.ones(1) for _ in range(3)]
    kept.keep((1, 0), halves[0])
    kept.keep((2, 0), halves[1])
    kept.forget(1)
    kept.keep((1, 1), halves[2])
    held = list(map(weakref.ref, halves))
    halves.clear()
    assert [each() is not None for each in held] == [False, True, False]
