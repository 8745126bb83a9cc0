"""The Hadamard transform and the Euclidean sketches."""

import itertools

import fht_cpu
import numpy as np
import scipy.sparse
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

import datasets
from harness import Row, best_of, ours


def hadamard(_scale):
    """Each length transforms 2^20 values, as rows in one call, so Python's overhead plays no part."""
    total, runs, turns = 1 << 20, 21, 15
    theirs, mine, gap = np.full(13, np.inf), np.full(13, np.inf), 0.0
    for _, (index, stages) in itertools.product(range(turns), enumerate(range(8, 21))):
        rows = np.random.default_rng(stages).standard_normal((total >> stages, 1 << stages), np.float32)
        work = rows.copy()
        for _ in range(runs):
            seconds, _ = best_of(1, lambda: fht_cpu.fht(work, axis=-1, inplace=True, num_threads=1))
            theirs[index] = min(theirs[index], seconds / total)
            work *= np.float32(2 ** (-stages / 2))  # The peer does not normalise; this is not timed.
        result = ours("sketches", "hadamard", threads=1, rows=rows, runs=runs)
        mine[index] = min(mine[index], result["seconds"] / total)
        gap = max(gap, np.abs(result["rows"] - work.ravel()).max())
    assert gap < 1e-3, gap
    peer_seconds, seconds = np.exp(np.log([theirs, mine]).mean(axis=1))
    job = "`hadamard`, f32, 1 thread, lengths 2^8 to 2^20, geometric mean for one value"
    yield Row(job, "fht-cpu", peer_seconds, seconds, f"agree to {gap:.0e}", 1.5, result["extra_bytes"])


def error(points, sketched):
    """The root-mean-square error of the distance ratio, over up to 5,000 disjoint pairs."""
    half = min(points.shape[0] // 2, 5_000)
    gaps = points[:half] - points[half : 2 * half]
    before = scipy.sparse.linalg.norm(gaps, axis=1) if scipy.sparse.issparse(gaps) else np.linalg.norm(gaps, axis=1)
    after = np.linalg.norm(sketched[:half] - sketched[half : 2 * half], axis=1)
    return np.sqrt(np.mean((after[before > 0] / before[before > 0] - 1) ** 2))


def row(job, peer, points, peer_run, result, must):
    peer_seconds, peer_sketched = peer_run
    theirs, mine = error(points, peer_sketched), error(points, result["sketched"].reshape(peer_sketched.shape))
    # A ratio's standard deviation is 1 / sqrt(2k) under the Gaussian law.
    assert mine < 1.5 / np.sqrt(2 * peer_sketched.shape[1]), (job, mine)
    return Row(job, peer, peer_seconds, result["seconds"], f"RMS distance error {theirs:.4f}; {mine:.4f}", must, result["extra_bytes"])


def dense(scale):
    """Both sides are timed making the sketch and applying it."""

    def compare(name, points, output_dim, jobs):
        projection = GaussianRandomProjection(output_dim, random_state=1)
        peer_run = best_of(2, lambda: projection.fit_transform(points))
        for label, job, runs, must, settings in jobs:
            result = ours("sketches", job, points=points, output_dim=output_dim, runs=runs, **settings)
            title = f"`{label}`, {name} {len(points):,} x {points.shape[1]:,} to {output_dim:,}, f32"
            yield row(title, "scikit-learn Gaussian", points, peer_run, result, must)

    count = int(10_000 * scale)
    points = np.random.default_rng(0).standard_normal((count, 16_384), np.float32)
    yield from compare("random", points, 1_024, [("Fjlt::new", "fjlt", 7, 25, {}), ("Gaussian", "gaussian", 2, 1, {})])
    accuracy = {"epsilon": 0.15, "delta": 0.01}
    planned = len(ours("sketches", "fjlt_planned", points=points, output_dim=0, runs=1, **accuracy)["sketched"]) // count
    yield from compare("random", points, planned, [("Fjlt::for_points", "fjlt_planned", 5, None, accuracy)])
    images = datasets.fashion()[0][: int(60_000 * scale)]
    yield from compare("Fashion-MNIST", images, 256, [("Fjlt::new", "fjlt", 7, None, {}), ("Gaussian", "gaussian", 5, None, {})])


def sparse(scale):
    """The peer is timed on the product alone, with its matrix already made."""

    def compare(name, rows, must):
        rows.sum_duplicates()
        projection = SparseRandomProjection(256, density=8 / 256, dense_output=True, random_state=1).fit(rows)
        peer_run = best_of(2, lambda: projection.transform(rows))
        arrays = {"offsets": rows.indptr.astype(np.uintp), "columns": rows.indices.astype(np.uintp), "values": rows.data}
        result = ours("sketches", "sparse_sign", input_dim=rows.shape[1], output_dim=256, runs=7, **arrays)
        title = f"`SparseSign`, {rows.shape[0]:,} CSR rows of {name}, 2^20 to 256"
        return row(title, "scikit-learn sparse, 8 entries a column", rows, peer_run, result, must)

    count, generator = int(100_000 * scale), np.random.default_rng(0)
    values, columns = generator.standard_normal(100 * count, np.float32), generator.integers(0, 1 << 20, 100 * count)
    random_rows = scipy.sparse.csr_matrix((values, columns, np.arange(count + 1) * 100), shape=(count, 1 << 20))
    yield compare("100 entries", random_rows, 8)
    words = datasets.word_counts(1 << 20)
    yield compare("GCIDE word counts", words[: int(words.shape[0] * scale)], None)


JOBS = [hadamard, dense, sparse]
