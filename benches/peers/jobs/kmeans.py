"""k-means beside faiss, scikit-learn and SuperKMeans."""

import faiss
import numpy as np
import scipy.sparse
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.preprocessing import normalize
from superkmeans import SuperKMeans

import datasets
from harness import Row, best_of, ours


def with_faiss(points, clusters):
    model = faiss.Kmeans(points.shape[1], clusters, niter=25, max_points_per_centroid=len(points), min_points_per_centroid=1)
    model.train(points)
    return model.centroids


def with_superkmeans(points, clusters, **options):
    return SuperKMeans(clusters, points.shape[1], n_threads=2, **options).train(points)


FAISS = ("faiss, 25 steps on all points", with_faiss)
SKLEARN = ("scikit-learn", lambda points, clusters: KMeans(clusters, random_state=1).fit(points).cluster_centers_)
SUPER = ("SuperKMeans, defaults", with_superkmeans)
SUPER_FULL = (
    "SuperKMeans, 25 steps on all points",
    lambda points, clusters: with_superkmeans(points, clusters, iters=25, sampling_fraction=1.0, hierarchical=False, early_termination=False),
)


def cost(points, centroids) -> float:
    return float(np.square(pairwise_distances_argmin_min(points, centroids)[1], dtype=np.float64).sum())


def compare(name, points, clusters, peers, must=None):
    if scipy.sparse.issparse(points):
        offsets, columns = points.indptr.astype(np.uintp), points.indices.astype(np.uintp)
        result = ours("kmeans", "sparse", offsets=offsets, columns=columns, values=points.data, dim=points.shape[1], clusters=clusters)
    else:
        result = ours("kmeans", "dense", points=points, clusters=clusters)
    our_cost = cost(points, result["centroids"].reshape(clusters, -1))
    assert abs(result["cost"] / our_cost - 1) < 1e-4, "the reported cost is not the true one"
    job = f"k-means, {name}, {points.shape[0]:,} x {points.shape[1]:,}, {clusters:,} clusters"
    for peer, fit in peers:
        seconds, centroids = best_of(1, lambda: fit(points, clusters))
        their_cost = cost(points, centroids)
        target = must if fit is with_faiss else None
        verdict = " **higher**" if target and our_cost > their_cost else ""
        yield Row(job, peer, seconds, result["seconds"], f"cost {their_cost:.4g}; {our_cost:.4g}{verdict}", target, result["extra_bytes"])


def scaled(points, scale):
    return points[: max(2_000, int(scale * points.shape[0]))]


def fashion(scale):
    yield from compare("Fashion-MNIST", scaled(datasets.fashion()[0], scale), 256, [FAISS, SKLEARN, SUPER_FULL, SUPER], must=5)


def few_and_many(scale):
    points = scaled(datasets.fashion()[0], scale)
    yield from compare("Fashion-MNIST", points, 10, [FAISS, SKLEARN])
    yield from compare("Fashion-MNIST", points, 1_000, [FAISS, SUPER])


def words(scale):
    yield from compare("dense word counts", normalize(scaled(datasets.word_counts(512), scale)).toarray(), 256, [FAISS, SUPER])
    yield from compare("CSR word counts", normalize(scaled(datasets.word_counts(1 << 15), scale)), 64, [SKLEARN])


JOBS = [fashion, few_and_many, words]
