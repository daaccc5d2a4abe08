import numpy as np

from skydot.cluster._shared import Arena, Layout

LAYOUT = Layout((300, 200), np.dtype("f8"), by_columns=True)


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    arena = Arena()
    lease = arena.lease(LAYOUT)
    lease.handle.open()[...] = 7
    first, view = lease.handle.serial, lease.array[5:].T
    del lease
    other = arena.lease(LAYOUT)
    other.array[...] = 0
    assert other.handle.serial != first
    assert (view == 7).all()
    del view
    assert arena.lease(LAYOUT).handle.serial == first


def test_memory_that_a_lost_server_may_write_to_is_not_reused():
    arena = Arena()
    lease = arena.lease(LAYOUT)
    first = lease.handle.serial
    lease.never_reuse()
    del lease
    assert arena.lease(LAYOUT).handle.serial != first
