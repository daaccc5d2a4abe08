"""What the README, docs/ and examples/ show is run here."""

import contextlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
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


@pytest.mark.parametrize("number", [0, 1])
def test_served_hosts(number, rng):
    """Loopback addresses stand in for the machines. The page's Ray commands run in tests/hosts."""
    scripts = [each for each in blocks(ROOT / "docs/hosts.md", "sh") if "skydot serve" in each]
    *serving, multiplying = scripts[number].replace("10.0.0.", "127.0.1.").splitlines()
    a, b = rng.normal(size=(2, 300, 300))
    np.save("a.npy", a)
    np.save("b.npy", b)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with contextlib.ExitStack() as stack:
        for line in serving:
            words = shlex.split(line, comments=True)
            host = stack.enter_context(subprocess.Popen(words, env=env, stdout=subprocess.PIPE))
            stack.callback(host.terminate)
            assert any(each.startswith(b"Serving at") for each in host.stdout)
        printed = subprocess.check_output(multiplying, shell=True, env=env, text=True)
    assert "limited this job" in printed
    np.testing.assert_allclose(np.load("c.npy"), a @ b, atol=1e-9)


@pages(lambda page: commands(page) and page.stem != "hosts")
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
        right, fates, *latencies = capsys.readouterr().out.splitlines()
        assert (right, "dropped" in fates) == ("True", True)
        assert latencies == blocks(page, "text")[1].splitlines()
    if page.stem == "missions":
        names["test_it_is_quick"](
            lambda policy, name: skydot.fly(name, policy=policy, simulate=True, jobs=200)
        )
    if page.stem == "experiments":
        with skydot.Cluster(1, stragglers=names["Hiccups"](), seed=1) as cluster:
            assert skydot.Master(cluster, names["Parity"]()).matmul([1, 2], [3, 4]) == 11


@pages(lambda page: blocks(page, "toml"))
def test_scenario_sections(page):
    for text in blocks(page, "toml"):
        changes = tomllib.loads(text) | {"time.slots": 3}
        scenario = skydot.load_scenario("paper", changes).model_dump(mode="json")
        if "demand" in changes:
            assert scenario["demand"]["sizes"] == changes["demand"]["sizes"]
        elif "origin" in changes:
            assert scenario["base_stations"][0]["x_m"] == pytest.approx(302, abs=2)
        else:
            (written,), (read,) = changes["charging_stations"], scenario["charging_stations"]
            assert written["route"].items() <= read["route"].items()


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_examples(name, capsys):
    runpy.run_path(f"examples/{name}", run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda page: page.stem
)
def test_tutorials(page, capfd):
    """What each prints begins as the page shows, whatever the figures."""
    names, printed = {}, ""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "text":
            assert re.findall("[A-Za-z]+", printed)[:2] == re.findall("[A-Za-z]+", text)[:2]
            continue
        if language == "python":
            exec(text, names)
        if language == "toml":  # Its first line is a comment with the file's name.
            Path(text.split()[1]).write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            assert run(shlex.split(line)[1:]) == 0
        printed = "".join(reversed(capfd.readouterr()))
    for picture in re.findall(r"images/(\w+\.png)", page.read_text()):
        assert any(Path().rglob(picture))
    if page.stem == "solver":
        np.testing.assert_allclose(names["a"] @ names["x"], names["b"], atol=1e-7)


def test_the_notebook(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / "docs/tutorials/own-code.ipynb", 4)

    def kinds():
        return [[sorted(o.get("data", ())) for o in c.get("outputs", ())] for c in notebook.cells]

    shown = kinds()
    nbclient.execute(notebook)
    assert kinds() == shown


def test_the_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert made == (ROOT / "docs/reference.md").read_text(), "run make docs"


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("docs/tutorials/*.md"))], ids=lambda page: page.stem
)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
