"""The largest eigenvalues of a symmetric matrix, which stays on servers that straggle."""

import numpy as np

import skydot

rng = np.random.default_rng(0)
vectors, _ = np.linalg.qr(rng.normal(size=(600, 600)))
spectrum = 0.7 ** np.arange(600)
a = (vectors * spectrum) @ vectors.T

basis = rng.normal(size=(600, 8))
with (
    skydot.Cluster(servers=6, stragglers="delay:1,0.1", seed=1) as cluster,
    skydot.Master(cluster).keep(a) as resident,
):
    for step in range(1, 21):
        basis, _ = np.linalg.qr(basis)
        result = resident.run(basis)
        values = np.linalg.eigvalsh(basis.T @ result.product)[::-1][:4]
        basis = result.product
        if step in (1, 2, 20):
            sent = sum(copy.bytes_sent for copy in result.report.copies)
            print(f"step {step:2}: sent {sent / 1e6:5.2f} MB, eigenvalues {values.round(6)}")

assert np.allclose(values, spectrum[:4])
