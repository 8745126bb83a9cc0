"""Top-10 search beside hnswlib, and rabitqlib's IVF and SymphonyQG.

Builds use two threads and searches one. Our effort comes from our own calibration. Each peer gets
the least effort that reaches the recall on the very queries that are timed.
"""

import faiss
import hnswlib
import numpy as np
import rabitqlib
from sklearn.preprocessing import normalize

import datasets
from harness import Row, best_of, ours

K = 10


def with_hnswlib(points):
    index = hnswlib.Index("l2", points.shape[1])
    index.init_index(len(points), M=16, ef_construction=200)
    index.add_items(points, num_threads=2)

    def search(queries, effort):
        index.set_ef(effort)
        return index.knn_query(queries, K, num_threads=1)[0]

    return search, K, 4_096


def with_ivf(points):
    lists = 256 if len(points) < 500_000 else 1_024
    index = rabitqlib.IvfIndex(points.shape[1], lists, nbits=32, seed=1)
    index.add(points, num_threads=2)
    return lambda queries, effort: index.search(queries, K, effort, num_threads=1)[0], 1, lists


def with_symphony(points):
    index = rabitqlib.SymqgIndex(points.shape[1], seed=1)
    index.add(points, num_threads=2)
    return lambda queries, effort: index.search(queries, K, effort, num_threads=1)[0], K, 4_096


HNSW, IVF, SYMPHONY = ("hnswlib", with_hnswlib), ("rabitqlib IVF", with_ivf), ("SymphonyQG", with_symphony)


class Workload:
    def __init__(self, name, points, queries, scale):
        self.points, self.queries = points[: max(3_000, int(scale * len(points)))], queries
        self.name = f"{name}, {len(self.points):,} x {points.shape[1]}"
        # faiss's products round, so a few more are taken and then measured from differences.
        self.last = np.sort(self.squares(faiss.knn(queries, self.points, 2 * K)[1]))[:, K - 1]

    def squares(self, ids):
        return np.stack([np.square(self.points[column] - self.queries).sum(axis=1) for column in ids.T], axis=1)

    def recall(self, ids):
        """Any point as near as the true tenth counts, so ties do no harm."""
        ids = ids.reshape(-1, K).astype(np.int64)
        return float(np.mean((self.squares(ids) <= self.last[:, None] * (1 + 1e-6)) & (ids >= 0)))

    def run(self, target, runs):
        result = ours("search", "search", points=self.points, queries=self.queries, recall=target, runs=runs)
        return result | {"recall": self.recall(result["ids"])}

    def least_effort(self, search, effort, most, target):
        """Doubles, then bisects to within 3%."""
        short = effort - 1
        while effort < most and self.recall(search(self.queries, effort)) < target:
            short, effort = effort, min(2 * effort, most)
        while effort - short > max(1, 0.03 * effort):
            middle = (short + effort) // 2
            short, effort = (middle, effort) if self.recall(search(self.queries, middle)) < target else (short, middle)
        return effort

    def compare(self, peers, target=0.99, runs=3, musts={}):
        result = self.run(target, runs)
        count = len(self.queries)
        for peer, build in peers:
            build_seconds, (search, least, most) = best_of(1, lambda: build(self.points))
            effort = self.least_effort(search, least, most, target)
            seconds, ids = best_of(runs, lambda: search(self.queries, effort))
            search_must, build_must = musts.get(peer, (None, None))
            verdict = " **too low**" if search_must and result["recall"] < target else ""
            accuracy = f"recall {self.recall(ids):.4f}; {result['recall']:.4f}{verdict}"
            yield Row(f"top 10, {self.name}, a query", f"{peer}, effort {effort}", seconds / count, result["seconds"] / count, accuracy, search_must)
            yield Row("building that index", peer, build_seconds, result["build_seconds"], "", build_must, result["extra_bytes"])


def images(scale):
    return Workload("Fashion-MNIST", datasets.fashion()[0], datasets.fashion("t10k")[0], scale)


def entries(scale):
    counts = normalize(datasets.word_counts(512))
    counts = counts[np.random.default_rng(0).permutation(counts.shape[0])]
    return Workload("word counts", counts[:100_000].toarray(), counts[100_000:102_000].toarray(), scale)


def fashion(scale):
    yield from images(scale).compare([HNSW, IVF, SYMPHONY], musts={"hnswlib": (2.5, 10), "rabitqlib IVF": (1.2, None)})


def words(scale):
    yield from entries(scale).compare([HNSW, IVF, SYMPHONY], target=0.95, runs=2)


def million(scale):
    """Patches of 12 x 12 pixels from random places in the images; the queries' are from other images."""
    generator = np.random.default_rng(0)

    def patches(part, count):
        windows = np.lib.stride_tricks.sliding_window_view(datasets.fashion(part)[0].reshape(-1, 28, 28), (12, 12), axis=(1, 2))
        return windows[tuple(generator.integers(size, size=count) for size in windows.shape[:3])].reshape(count, 144)

    yield from Workload("image patches", patches("train", 1_000_000), patches("t10k", 2_000), scale).compare([IVF], runs=2)


def calibration(scale):
    """The recall on fresh queries for each request. The peer is the exact scan, in one batch on two threads."""
    cube = np.random.default_rng(0).random((52_000, 64), np.float32)
    for load in [images, entries, lambda scale: Workload("uniform", cube[:50_000], cube[50_000:], scale)]:
        workload = load(scale)
        exact = best_of(1, lambda: faiss.knn(workload.queries[:2_000], workload.points, K))[0] / 2_000
        for target in [0.9, 0.95, 0.99]:
            result = workload.run(target, 1)
            verdict = " **too low**" if result["recall"] < target - 0.01 else ""
            accuracy = f"recall 1; {result['recall']:.4f}, reported {result['measured_recall']:.4f}{verdict}"
            yield Row(f"recall {target}, {workload.name}, a query", "faiss, exact", exact, result["seconds"] / len(workload.queries), accuracy)


def load(scale):
    points = datasets.fashion()[0][: max(3_000, int(scale * 60_000))]
    result = ours("search", "load", points=points)
    job = f"loading an index of {len(points):,} x 784, {result['file_bytes'] / 1e6:.0f} MB"
    yield Row(job, "`std::fs::read`", result["read_seconds"], result["seconds"], "the same answers", 0.333, result["extra_bytes"])


JOBS = [fashion, words, million, calibration, load]
