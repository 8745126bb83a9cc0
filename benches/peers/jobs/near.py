"""The exact Hamming scan beside faiss, and LSH beside the exact scan."""

from collections.abc import Iterator

import faiss
import numpy as np

import datasets
from harness import Row, best_of, ours

QUERIES = 2_000


def hamming(scale: float) -> Iterator[Row]:
    random = np.random.default_rng(0)
    codes = random.integers(0, 256, (int(1e6 * scale) + 100, 32), np.uint8)
    yield from _scan("random codes", codes[100:], codes[:100], must=1)
    images = np.packbits(datasets.fashion()[0] > 127, axis=1, bitorder="little")
    yield from _scan("Fashion-MNIST bitmaps", images[: int(59_900 * scale)], images[-100:], must=None)


def _scan(name: str, codes: np.ndarray, queries: np.ndarray, must: float | None) -> Iterator[Row]:
    bits, count, threads = 8 * codes.shape[1], 10, faiss.omp_get_max_threads()
    index = faiss.IndexBinaryFlat(bits)
    index.add(codes)
    faiss.omp_set_num_threads(1)
    batch, (distances, _) = best_of(5, lambda: index.search(queries, count))
    single, _ = best_of(3, lambda: [index.search(query[None], count) for query in queries])
    faiss.omp_set_num_threads(threads)

    mine = ours("near", "scan", threads=1, codes=codes, queries=queries, count=count)
    true = np.unpackbits(codes[mine["ids"].reshape(-1, count)] ^ queries[:, None], axis=2).sum(axis=2)
    assert (true == distances).all() and (true.ravel() == mine["distances"]).all()
    job = f"Hamming scan, 1 thread, {len(codes):,} {name} of {bits} bits, top {count}, {len(queries)} queries"
    peer = "faiss IndexBinaryFlat"
    yield Row(job, peer, batch, mine["seconds"], "exact; exact", must, mine["bytes"])
    yield Row("the same, one query a call", peer, single, mine["single_seconds"], "exact; exact")


def lsh(scale: float) -> Iterator[Row]:
    """Each query lies at distance r from one point, which it must list."""
    random = np.random.default_rng(0)
    for count in (int(size * scale) for size in (1e4, 1e5, 1e6)):
        codes = random.integers(0, 256, (count, 32), np.uint8)
        targets = random.integers(0, count, QUERIES)
        moves = random.permuted(np.tile(np.arange(256) < 16, (QUERIES, 1)), axis=1)
        queries = codes[targets] ^ np.packbits(moves, axis=1)
        yield _lsh("hamming", "random codes of 256 bits", codes, queries, targets, 16)
    for count in (int(size * scale) for size in (6e3, 6e4)):
        images = datasets.fashion()[0][:count]
        targets = random.integers(0, count, QUERIES)
        moves = random.standard_normal((QUERIES, images.shape[1]), np.float32)
        queries = images[targets] + 299.99 * moves / np.linalg.norm(moves, axis=1, keepdims=True)
        yield _lsh("euclidean", "Fashion-MNIST images", images, queries, targets, 300)


def _lsh(metric: str, name: str, points: np.ndarray, queries: np.ndarray, targets: np.ndarray, r: float) -> Row:
    mine = ours("near", f"lsh_{metric}", points=points, queries=queries, r=r, c=2, delta=0.01)
    found = np.count_nonzero(mine["ids"] == np.repeat(targets, mine["counts"])) / len(queries)
    assert found >= 0.97
    plan = f"{mine['hashes']} hashes x {mine['tables']} tables, built in {mine['build_seconds']:.2g} s"
    job = f"`Lsh::within`, a query, r = {r}, {len(points):,} {name} ({plan})"
    return Row(job, "our exact scan", mine["scan_seconds"], mine["seconds"], f"1; {found:.3f}", None, mine["bytes"])


JOBS = [hamming, lsh]
