import json

import numpy as np
import pytest
import scipy.io
from reference import relative_error, shared_file

import skydot
from skydot.cli import run
from skydot.runtime import JobLog


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    (tmp_path / "row.csv").write_text("1,2,3\n")
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv absent.csv -o c.npy", "absent.csv: No such file"),
        ("a.csv . -o c.npy", "Is a directory"),
        ("a.csv row.csv -o c.npy", "cannot multiply shapes (2, 2) and (1, 3)"),
        ("a.csv a.csv -o c.xlsx", "must end in .npy"),
        ("a.csv a.csv -o nowhere/c.npy", "folder nowhere does not exist"),
        ("d.npz:a d.npz:b -o d.npz", "d.npz: this file is already in use"),
        ("d.npz:a a.csv -o c.npy --trace d.npz", "d.npz: this file is already in use"),
        ("a.csv a.csv", "say where the product goes with --output"),
        ("a.csv a.csv --estimate --timeline", "--estimate runs no product"),
        ("a.csv a.csv -o c.npy --servers many", "--servers"),
        ("a.csv a.csv -o c.npy --servers 0", "servers must be at least 1"),
        ("a.csv a.csv -o c.npy --servers 9999", "do not fit in this machine's memory"),
        ("a.csv a.csv -o c.npy --stragglers drop:2", "between 0 and 1"),
        ("a.csv a.csv -o c.npy --code 2", "--code must be two whole numbers"),
        ("a.csv a.csv -o c.npy --deadline 0", "--deadline must be above 0"),
        ("a.csv a.csv -o c.npy --deadline 1 --no-local", "are for streaming"),
        ("a.csv a.csv -o c.npy --log a.csv", "a.csv: this file is already in use"),
        ("a.csv a.csv -o c.npy --tolerance 2", "must be below 1"),
        ("a.csv [bold]\x1b.csv -o c.npy", "[bold]\\x1b.csv"),
    ],
)
def test_bad_input_gets_one_line_before_ray_starts(folder, capsys, monkeypatch, arguments, message):
    monkeypatch.setattr("skydot.cluster._ray.session.acquire", lambda _: pytest.fail("Ray started"))
    assert run(["multiply", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    assert message in err
    assert sorted(path.name for path in folder.iterdir()) == ["a.csv", "row.csv"]


class TestWithRay:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def one_ray_for_all(cls):
        with skydot.Cluster(1):
            yield

    @pytest.mark.parametrize("name", ["west0479", "young1c"])
    def test_squares_real_matrices_with_dropped_results(self, folder, capfd, name):
        path = str(shared_file(f"matrices/{name}.mtx"))
        options = "-o c.npy --servers 2 --stragglers drop:1@bs1/1 --seed 2 --json"
        assert run(["multiply", path, path, *options.split()]) == 0
        copies = json.loads(capfd.readouterr().out)["report"]["copies"]
        assert "dropped" in {copy["fate"] for copy in copies}
        matrix = scipy.io.mmread(path).toarray()
        assert relative_error(np.load("c.npy")[:60], matrix[:60], matrix) <= 1e-10

    def test_output_may_replace_an_input(self, folder, capfd):
        options = "a.csv a.csv -o a.csv --servers 1 --code 2,1 --timeline"
        assert run(["multiply", *options.split()]) == 0
        assert (folder / "a.csv").read_text() == "7,10\n15,22\n"
        assert "copy 0 bs1/1" in capfd.readouterr().out

    def test_a_streams_timeline_has_a_line_for_each_server(self, folder, capfd, rng):
        np.save("big.npy", rng.normal(size=(1000, 1000)))
        options = "big.npy big.npy -o c.npy --servers 2 --stragglers speed:0.1 --no-local"
        assert run(["multiply", *options.split(), "--timeline", "--log", "log.json"]) == 0
        lines = capfd.readouterr().out.splitlines()
        assert [line.split()[0] for line in lines[1:4]] == ["bs1/1", "bs1/2", "0"]
        assert lines[0] == "big.npy: 1000×1000 float64, from NumPy"
        assert JobLog.from_dict(json.loads((folder / "log.json").read_text())).replay() > 4

    def test_the_last_sentence_names_the_limit(self, folder, capfd):
        options = "a.csv a.csv -o c.npy --servers 1 --stragglers delay:500ms --no-local"
        assert run(["multiply", *options.split()]) == 0
        assert capfd.readouterr().out.splitlines()[-1].startswith("Delays limited this job")

    def test_an_estimate_writes_nothing(self, folder, capfd):
        options = "a.csv a.csv -o c.npy --servers 2 --stragglers delay:300ms --no-local"
        assert run(["multiply", *options.split(), "--estimate", "--json"]) == 0
        out, err = capfd.readouterr()
        estimate = json.loads(out)["estimate"]
        assert estimate["limited_by"] == "delays"
        assert estimate["seconds"] > 0.29 > estimate["master_alone_s"]
        assert "bs1/2" in err
        assert not (folder / "c.npy").exists()

    def test_a_plan_for_the_paper_drives_a_product(self, folder, capfd, rng):
        np.save("big.npy", matrix := rng.normal(size=(480, 480)))
        assert run(["plan", "paper", "-o", "plan.json"]) == 0
        capfd.readouterr()
        options = "big.npy big.npy -o c.npy --plan plan.json --uav cs4 --deadline 60 --json"
        assert run(["multiply", *options.split()]) == 0
        (only,) = json.loads(capfd.readouterr().out)["report"]["rounds"]
        assert (only["local"], only["offload"]) == (0, {"bs2": 8})
        np.testing.assert_allclose(np.load("c.npy"), matrix @ matrix, atol=1e-9)

    @pytest.mark.long
    def test_demo_shows_its_three_uses(self, capfd):
        assert run(["demo", "--json"]) == 0
        out, err = capfd.readouterr()
        shown = json.loads(out)
        assert shown["error"] < 1e-10
        assert "dropped" in {copy["fate"] for copy in shown["report"]["copies"]}
        assert min(shown["experiment"], key=lambda row: row["mean_s"])["scheme"] == "polydot"
        assert shown["mission"]["handovers"] > 0
        assert all(words in err for words in ("to harbour", "4 local"))
