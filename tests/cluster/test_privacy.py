"""What other users of the machine can reach of the private Ray."""

import os
import stat

import pytest

from skydot.cluster._connections.shared_memory import Arena
from skydot.cluster._ray import private_ray


@pytest.mark.long
def test_all_that_ray_writes_is_in_a_private_folder(script):
    code = """
        import os, pathlib, stat, numpy, psutil, skydot
        os.umask(0)
        with skydot.Cluster(1) as cluster:
            skydot.Master(cluster).matmul(numpy.ones((400, 400)), numpy.ones(400))
            children = psutil.Process().children(recursive=True)
            folder = children[0].cwd()
            print(oct(stat.S_IMODE(os.stat(folder).st_mode)))
            paths = {f.path for each in children for f in each.open_files() if f.mode != "r"}
            paths |= {link.laddr for each in children for link in each.net_connections("unix")}
            paths |= {each.environ().get("HOME", "") for each in children}
            named = [path for path in paths if os.path.exists(path)]
            assert len(named) > 5
            print([path for path in named if not pathlib.Path(path).is_relative_to(folder)])
    """
    assert script.run(code) == "0o700\n[]\n"


@pytest.mark.parametrize(("mode", "used"), [(0o777, False), (0o1777, True), (0o755, True)])
def test_the_folder_is_not_made_where_others_could_rename_it(tmp_path, monkeypatch, mode, used):
    tmp_path.chmod(mode)
    monkeypatch.setattr(private_ray.tempfile, "gettempdir", lambda: str(tmp_path))
    monkeypatch.setattr(private_ray, "_LONGEST_TEMP_ROOT", 999)
    assert private_ray._temp_root() == (str(tmp_path) if used else "/tmp")


def test_shared_memory_is_its_owners_alone():
    lease = Arena().sample()
    assert stat.S_IMODE(os.stat(lease.handle.path).st_mode) == 0o600
