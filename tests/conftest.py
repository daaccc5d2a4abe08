import signal

import hypothesis
import numpy as np
import pytest
from script import Script

from skydot.cluster._ray import session

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=200
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_ray_for_all_tests():
    """Once a test has started the private Ray, it is kept, since starting it takes seconds."""
    acquire, kept = session.acquire, []

    def acquire_and_keep(address):
        if (current := acquire(address)).private and current not in kept:
            kept.append(acquire(address))
        return current

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session, "acquire", acquire_and_keep)
        yield
    for each in kept:
        each.release()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def operands(rng):
    return rng.normal(size=(61, 40)), rng.normal(size=(40, 53))


@pytest.fixture
def script(tmp_path):
    return Script(tmp_path)


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A shell's background job starts with the signal ignored, and so would its children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
