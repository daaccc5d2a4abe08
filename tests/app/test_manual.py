"""What the README, docs/ and examples/ show is run here."""

import re
import runpy
import shutil
import tomllib

import numpy as np
import pytest
import scipy.io
from manual import PAGES, blocks, commands
from reference import ROOT

import skydot
from skydot.cli import run

pytestmark = pytest.mark.long

# The docs' longer runs are cut short, and the README's are not. The last option given wins.
SHORTER = {
    "fly": ["--jobs", "4"],
    "experiment": ["--jobs", "2"],
    "calibrate": ["--servers", "2", "--size", "64", "--rounds", "2"],
}


def pages(has):
    return pytest.mark.parametrize("page", list(filter(has, PAGES)), ids=lambda page: page.stem)


@pytest.fixture(scope="module", autouse=True)
def one_ray_for_all():
    with skydot.Cluster(1):
        yield


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setattr("skydot._matmul._cluster", None)
    yield tmp_path
    if shared := skydot._matmul._cluster:
        shared.close()


@pages(lambda page: commands(page) and page.stem != "hosts")  # That one runs in tests/hosts.
def test_commands(page, folder, rng):
    a, b = rng.normal(size=(2, 20, 20))
    np.save("a.npy", a)
    np.save("b.npy", b)
    scipy.io.mmwrite("a.mtx", a)
    np.savetxt("b.csv", b, delimiter=",")
    (folder / "history.csv").write_text("hour,wind\n1,30\n7,5\n13,9\n19,40\n")
    (folder / "trace.csv").write_text("latency_ms\n400\n900\ntimeout\n")
    for words in commands(page):
        words = [word for word in words if word not in ("--address", "auto")]
        assert run(words + SHORTER.get(words[0], []) * (page.stem != "README")) == 0, words
        if "examples/a.mtx" in words:
            assert np.load("c.npy").tolist() == [[-3, -2], [1.5, 2], [4, 8]]
        elif words[0] == "multiply":
            np.testing.assert_allclose(np.load("c.npy"), a @ b, atol=1e-9)


@pages(lambda page: blocks(page, "python"))
def test_python(page, capsys):
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    if page.stem == "README":
        np.testing.assert_allclose(names["c"], names["a"] @ names["b"], atol=1e-9)
        assert capsys.readouterr().out.count("used") >= 1
    if page.stem == "missions":
        names["test_it_is_quick"](
            lambda policy, name: skydot.fly(name, policy=policy, simulate=True, jobs=200)
        )
    if page.stem == "experiments":
        with skydot.Cluster(1, stragglers=names["Hiccups"](), seed=1) as cluster:
            assert skydot.Master(cluster, names["Parity"](1, 2)).matmul([1, 2], [3, 4]) == 11


@pages(lambda page: blocks(page, "toml"))
def test_scenario_sections(page):
    for text in blocks(page, "toml"):
        changes = tomllib.loads(text) | {"time.slots": 3}
        scenario = skydot.load_scenario("paper", changes).model_dump(mode="json")
        assert scenario["demand"]["sizes"] == changes["demand"]["sizes"]


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_examples(name, capsys):
    runpy.run_path(f"examples/{name}", run_name="__main__")
    assert capsys.readouterr().out


@pages(lambda _: True)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
