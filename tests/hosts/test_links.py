"""Products across hosts whose links have a delay and a limited rate. Run: make test-links

Starting the hosts is the slow part, so links_master.py runs every case on one set of them, and each
test here judges one outcome. Nothing is timed.
"""

import json
import sys
from pathlib import Path

import pytest
from reference import ROOT

MBIT_S, DELAY_S = (200, 200, 200, 100), 0.003  # The master's link, then three edge hosts'.

pytestmark = pytest.mark.timeout(300)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        import emulated_hosts

    if reason := emulated_hosts.missing_requirement():
        pytest.skip(reason)
    path = tmp_path_factory.mktemp("links") / "outcomes.json"
    command = [sys.executable, Path(__file__).with_name("links_master.py"), path]
    emulated_hosts.run_on_master(command, emulated_hosts.Network(MBIT_S, DELAY_S), check=True)
    return json.loads(path.read_text())


def outcome_of(case, outcomes):
    if "traceback" in outcomes[case]:
        pytest.fail(outcomes[case]["traceback"], pytrace=False)
    return outcomes[case]


@pytest.mark.parametrize(
    "case",
    ["streamed", "in_rounds", "sparse", "kept", "rounds_with_a_host_cut_off", "host_cut_off"],
)
def test_the_edge_hosts_give_the_right_product(case, outcomes):
    outcome = outcome_of(case, outcomes)
    assert outcome["largest_error"] < 1e-8
    assert outcome["hosts"], "no result was used"
    assert None not in outcome["hosts"], "the master multiplied"


@pytest.mark.parametrize("case", ["streamed", "in_rounds"])
def test_the_operands_leave_the_master_about_once(case, outcomes):
    outcome = outcome_of(case, outcomes)
    assert len(outcome["hosts"]) > 1, "with one host, no block is needed twice"
    assert 0.99 < outcome["sent_per_operand_byte"] <= 1.2
