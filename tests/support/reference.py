"""Independent answers to check products against."""

from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
TOLERANCE = {16: 1e-3, 32: 1e-4, 64: 1e-10}


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path


def relative_error(product, a, b):
    """The largest error relative to ‖row‖·‖column‖, against extended precision."""
    wide = np.clongdouble if np.iscomplexobj(product) else np.longdouble
    a, b = np.asarray(a).astype(wide), np.asarray(b).astype(wide)
    a, b = (a if a.ndim == 2 else a[None]), (b if b.ndim == 2 else b[:, None])
    scale = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    error = np.abs(np.reshape(product, scale.shape) - a @ b)
    assert not error[scale == 0].any(), "a zero row or column must give exact zeros"
    return float((error[scale > 0] / scale[scale > 0]).max(initial=0))


def assert_product(product, a, b):
    expected = np.matmul(a, b)
    assert type(product) is type(np.matmul(np.asarray(a), np.asarray(b)))
    assert product.shape == expected.shape
    assert product.dtype == expected.dtype
    assert relative_error(product, a, b) <= TOLERANCE[np.finfo(expected.dtype).bits]


def results_of(job, indices):
    return {index: np.matmul(*job.copy(index)) for index in indices}


def decode_from(job, first):
    """Decode from copies ``first`` onward, taking as many as the decoder asks for."""
    indices = list(range(first, first + job.code.threshold))
    while job.shortfall(indices):
        indices.append(indices[-1] + 1)
    return job.decode(results_of(job, indices))
