import ast
import doctest
import pkgutil
import subprocess
import sys
import tomllib
from collections import Counter

import pytest
from manual import blocks
from reference import ROOT

import skydot


def test_help_loads_nothing_heavy():
    code = (
        "import sys, skydot.cli as cli; cli.run(['--help']); cli.run(['multiply', '--help']);"
        "sys.exit(' '.join({'ray', 'numba', 'pyomo', 'numpy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "multiply" in done.stdout


def test_layers_need_no_import_of_their_own():
    code = "import skydot; print(skydot.cluster.stragglers.Drop(0.5))"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"Drop(probability=0.5)\n"


def test_every_public_module_is_an_attribute():
    names = [each.name for each in pkgutil.iter_modules(skydot.__path__) if each.name[0] != "_"]
    assert {"files", "fit"} < set(names)
    # Each is forgotten first, since loading one binds those that it imports.
    code = f"""import skydot
for name in {names}:
    vars(skydot).pop(name, None)
    assert getattr(skydot, name).__name__ == "skydot." + name"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join((name, *file.parent.relative_to(ROOT / folder).parts))
        for name, folder in listed["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert set(listed["packages"]) == found


def test_no_two_classes_share_a_name():
    folders = "app", "base", "cluster", "coding", "formats", "missions", "planner", "runtime"
    trees = (ast.parse(p.read_text()) for each in folders for p in (ROOT / each).rglob("*.py"))
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    counts = Counter(each.name.lstrip("_") for each in classes)
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_architecture_page_shows_work_stealing_as_it_is():
    (shown,) = blocks(ROOT / "docs/architecture.md", "py")
    assert (ROOT / "runtime/_strategies/stealing.py").read_text().endswith(shown)


def test_public_names_resolve():
    assert all(getattr(skydot, name).__doc__ for name in skydot.__all__)
    assert not hasattr(skydot, "Polydot")


@pytest.mark.parametrize(
    "name",
    [
        "skydot.coding._codes.polydot",
        "skydot.coding._codes.code",
        "skydot.cluster.stragglers",
        "skydot.planner._planning",
        "skydot._check",
        "skydot._sweep",
        "skydot.experiment._runner",
        "skydot.gym",
        "skydot.planner._model.scenario_file",
    ],
)
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(pytest.importorskip(name))
    assert attempted
    assert not failed
