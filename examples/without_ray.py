"""The code by itself: make copies, lose most of them, and decode from the rest."""

import numpy as np

import skydot

rng = np.random.default_rng(0)
a, b = rng.normal(size=(300, 200)), rng.normal(size=(200, 400))
job = skydot.PolyDot(s=4, t=4).encode(a, b)

results = {}
for index in rng.permutation(1000):  # Whichever workers answer first.
    results[index] = np.matmul(*job.copy(index))
    if job.shortfall(results) == 0:
        break

error = np.abs(job.decode(results) - a @ b).max()
print(f"{len(results)} of 1000 copies gave the product; largest error {error:.0e}")
