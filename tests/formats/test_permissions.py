"""Output files beside other users of the machine."""

import os
import stat

import numpy as np
import pytest

from skydot import InputError
from skydot._formats import atomic
from skydot.files import Draft, write_matrix

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture(autouse=True)
def open_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def draft_for(path):
    return Draft(path, (2, 2), np.dtype(float), [], None)


def test_a_private_file_is_private_while_it_is_replaced(tmp_path):
    (path := tmp_path / "c.csv").touch(0o600)
    with atomic.replacing(path) as file:
        assert mode_of(file.name) == 0o600


@pytest.mark.parametrize("name", ["c.npy", "c.h5", "c.zarr"])
def test_a_new_output_follows_the_umask_and_a_replaced_one_keeps_its_mode(tmp_path, name):
    write_matrix(path := tmp_path / name, np.eye(2))
    assert mode_of(path) == (0o777 if path.is_dir() else 0o666)
    path.chmod(0o700)
    write_matrix(path, np.eye(2))
    assert mode_of(path) == 0o700


@as_root
def test_a_replaced_output_keeps_its_group(tmp_path):
    (path := tmp_path / "c.npy").touch(0o640)
    os.chown(path, -1, NOBODY)
    write_matrix(path, np.eye(2))
    assert (path.stat().st_gid, mode_of(path)) == (NOBODY, 0o640)


@as_root
@pytest.mark.parametrize("name", ["c.npy", "c.zarr"])
def test_another_users_link_in_a_shared_folder_is_not_followed(tmp_path, name):
    tmp_path.chmod(0o1777)
    write_matrix(precious := tmp_path / f"precious-{name}", np.eye(2))
    (link := tmp_path / name).symlink_to(precious)
    write_matrix(link, np.eye(2))  # The user's own link is followed.
    os.lchown(link, NOBODY, NOBODY)
    before = precious.stat().st_ino
    with pytest.raises(InputError, match="another user's link"):
        write_matrix(link, np.eye(2))
    assert (precious.stat().st_ino, link.is_symlink()) == (before, True)


def test_unfinished_blocks_are_private_and_the_output_is_as_usual(tmp_path):
    with (draft := draft_for(tmp_path / "c.npy")).opened():
        assert mode_of(draft.folder) == 0o700
    assert mode_of(tmp_path / "c.npy") == 0o666


@as_root
def test_another_users_unfinished_blocks_are_refused(tmp_path):
    (draft := draft_for(tmp_path / "c.npy")).folder.mkdir()
    os.chown(draft.folder, NOBODY, NOBODY)
    with pytest.raises(InputError, match="belongs to another user"), draft.opened():
        pass


@pytest.mark.parametrize("linked", ["c.npy.unfinished", "c.npy.unfinished/blocks"])
def test_unfinished_blocks_are_never_written_through_a_link(tmp_path, linked):
    (precious := tmp_path / "elsewhere/blocks").parent.mkdir()
    precious.write_text("precious")
    (link := tmp_path / linked).parent.mkdir(exist_ok=True)
    link.symlink_to(precious if link.name == "blocks" else precious.parent)
    with pytest.raises(InputError, match="link"), draft_for(tmp_path / "c.npy").opened():
        pass
    assert precious.read_text() == "precious"
