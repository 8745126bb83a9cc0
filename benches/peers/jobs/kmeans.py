"""k-means beside faiss, scikit-learn and SuperKMeans."""

import json

import faiss
import numpy as np
import scipy.sparse
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.preprocessing import normalize
from superkmeans import SuperKMeans

import datasets
from harness import Row, best_of, ours


def with_faiss(points, clusters):
    model = faiss.Kmeans(points.shape[1], clusters, niter=25, max_points_per_centroid=len(points), min_points_per_centroid=1)
    model.train(points)
    return model.centroids


def with_sampling_faiss(points, clusters):
    model = faiss.Kmeans(points.shape[1], clusters)
    model.train(points)
    model.assign(points)
    return model.centroids


def with_superkmeans(points, clusters, **options):
    return SuperKMeans(clusters, points.shape[1], n_threads=2, **options).train(points)


FAISS = ("faiss, 25 steps on all points", with_faiss)
SAMPLING_FAISS = ("faiss, defaults, then labelling every point", with_sampling_faiss)
SKLEARN = ("scikit-learn", lambda points, clusters: KMeans(clusters, random_state=1).fit(points).cluster_centers_)
SUPER = ("SuperKMeans, defaults", with_superkmeans)
SUPER_FULL = (
    "SuperKMeans, 25 steps on all points",
    lambda points, clusters: with_superkmeans(points, clusters, iters=25, sampling_fraction=1.0, hierarchical=False, early_termination=False),
)


def cost(points, centroids) -> float:
    return float(np.square(pairwise_distances_argmin_min(points, centroids)[1], dtype=np.float64).sum())


def run(job, points, **settings):
    if scipy.sparse.issparse(points):
        offsets, columns = points.indptr.astype(np.uintp), points.indices.astype(np.uintp)
        return ours("kmeans", job, offsets=offsets, columns=columns, values=points.data, dim=points.shape[1], **settings)
    return ours("kmeans", job, points=points, **settings)


def title(kind, name, points, clusters) -> str:
    return f"{kind}, {name}, {points.shape[0]:,} x {points.shape[1]:,}, {clusters:,} clusters"


def compare(name, points, clusters, peers, must=None, runs=1):
    """`must` applies to the first peer."""
    result = run("fit", points, clusters=clusters, runs=max(runs, 3))
    our_cost = cost(points, result["centroids"].reshape(clusters, -1))
    assert abs(result["cost"] / our_cost - 1) < 1e-4, "the reported cost is not the true one"
    job = title("k-means", name, points, clusters)
    for peer, fit in peers:
        seconds, centroids = best_of(runs, lambda: fit(points, clusters))
        their_cost = cost(points, centroids)
        target = must if peer == peers[0][0] else None
        verdict = " **higher**" if target and our_cost > their_cost else ""
        yield Row(job, peer, seconds, result["seconds"], f"cost {their_cost:.4g}; {our_cost:.4g}{verdict}", target, result["extra_bytes"])


def scaled(points, scale):
    return points[: max(2_000, int(scale * points.shape[0]))]


def fashion(scale):
    yield from compare("Fashion-MNIST", scaled(datasets.fashion()[0], scale), 256, [FAISS, SKLEARN, SUPER_FULL, SUPER], must=12)


def few_and_many(scale):
    points = scaled(datasets.fashion()[0], scale)
    yield from compare("Fashion-MNIST", points, 10, [FAISS, SKLEARN])
    yield from compare("Fashion-MNIST", points, 1_000, [FAISS, SUPER])


def words(scale):
    yield from compare("dense word counts", normalize(scaled(datasets.word_counts(512), scale)).toarray(), 256, [FAISS, SUPER])
    yield from compare("CSR word counts", normalize(scaled(datasets.word_counts(1 << 15), scale)), 64, [SKLEARN])


def synthetic_colours(count):
    """Pixels of 60 surfaces of unequal area, each under varying light, with highlights and noise."""
    random = np.random.default_rng(1)
    surfaces = random.random((60, 3)) ** 1.5
    which = random.choice(60, count, p=random.dirichlet(np.full(60, 0.7)))
    lit = surfaces[which] * random.beta(4, 2, (count, 1)) + random.exponential(0.03, (count, 1))
    return np.clip(np.rint(300 * lit + random.normal(0, 3, (count, 3))), 0, 255).astype(np.float32)


def colours(scale):
    shaded = scaled(synthetic_colours(1_000_000), scale)
    uniform = scaled(np.random.default_rng(2).integers(0, 256, (1_000_000, 3)).astype(np.float32), scale)
    for clusters in (16, 64, 256):
        yield from compare("shaded colours", shaded, clusters, [SAMPLING_FAISS], must=1, runs=5)
    for clusters in (16, 256):
        yield from compare("uniform colours", uniform, clusters, [SAMPLING_FAISS], must=1, runs=5)
    normal = scaled(np.random.default_rng(3).standard_normal((2_000_000, 8), np.float32), scale)
    yield from compare("normal points", normal, 64, [SAMPLING_FAISS], runs=3)


def one_point(_scale):
    for clusters, dim in [(4_096, 128), (16, 784), (256, 3)]:
        centroids, queries = np.split(np.random.default_rng(4).standard_normal((clusters + 200, dim), np.float32), [clusters])
        result = ours("kmeans", "one_point", points=centroids, queries=queries)
        expected = pairwise_distances_argmin_min(queries, centroids)[0]
        assert (result["labels"] == expected).all() and (result["plain_labels"] == expected).all()
        job = f"predict one point, {clusters:,} x {dim} centroids"
        yield Row(job, "a plain loop", result["plain_seconds"], result["seconds"], "the same labels", 1 if dim == 128 else None)


def real_sets(scale):
    """20,000 rows of each kind of real data."""
    rows = max(2_000, int(scale * 20_000))

    def commonest(tfidf):
        return np.sort(np.argsort(-tfidf.getnnz(axis=0), kind="stable")[:20_000])

    tfidf = datasets.tfidf()
    drawn = tfidf[np.sort(np.random.default_rng(0).choice(tfidf.shape[0], rows, replace=False))]
    yield "embeddings", datasets.embeddings()[0][:rows]
    yield "tf-idf, first rows", tfidf[:rows][:, commonest(tfidf)].astype(np.float32).sorted_indices()
    yield "tf-idf, random unit rows", normalize(drawn[:, commonest(drawn)]).astype(np.float32).sorted_indices()
    yield "Fashion-MNIST", datasets.fashion()[0][:rows]


def remembered(key, work):
    """What `work` returns. It is kept, because scikit-learn's runs take minutes."""
    path = datasets.CACHE / "kmeans-costs.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    if key not in known:
        known[key] = work()
        path.write_text(json.dumps(known, indent=1))
    return known[key]


def removed(points, costs) -> float:
    """The share of the cost of one cluster that the median of `costs` is below it."""
    wide = points.astype(np.float64)
    mean = np.asarray(wide.mean(axis=0)).ravel()
    squares = np.square(wide.data if scipy.sparse.issparse(wide) else wide).sum()
    return 1 - np.median(costs) / (squares - points.shape[0] * mean @ mean)


def quality(scale):
    for name, points in real_sets(scale):
        for clusters, seeds in [(2, 9), (20, 9), (256, 3)]:
            job = title("k-means", name, points, clusters)
            costs = remembered(job, lambda: [KMeans(clusters, random_state=seed).fit(points).inertia_ for seed in range(seeds)])
            result = run("seeds", points, clusters=clusters, seeds=seeds)
            our_costs = [cost(points, centroids) for centroids in result["centroids"].reshape(seeds, clusters, -1)]
            theirs, own = removed(points, costs), removed(points, our_costs)
            verdict = f"removes {theirs:.3%}; {own:.3%}, or {own / theirs:.3f} of it" + (" **missed**" if own < 0.98 * theirs else "")
            yield Row(job, f"scikit-learn, median of {seeds} seeds", None, result["seconds"], verdict)


def mini_batch(scale):
    size, seeds = 1_024, 3

    def one_pass(points, clusters, seed):
        model = MiniBatchKMeans(clusters, random_state=seed)
        for start in range(0, points.shape[0], size):
            model.partial_fit(points[start : start + size])
        return model.cluster_centers_

    for name, points in real_sets(scale):
        for clusters in (2, 20, 256):
            times, centroids = zip(*(best_of(1, lambda: one_pass(points, clusters, seed)) for seed in range(seeds)))
            result = run("seeds", points, clusters=clusters, seeds=seeds, batch=size)
            sides = centroids, result["centroids"].reshape(seeds, clusters, -1)
            theirs, own = (removed(points, [cost(points, centroids) for centroids in side]) for side in sides)
            accuracy = f"removes {theirs:.3%}; {own:.3%}, or {own / theirs:.3f} of it"
            yield Row(title("mini-batch", name, points, clusters), "MiniBatchKMeans.partial_fit", np.median(times), result["seconds"], accuracy)


JOBS = [fashion, few_and_many, words, colours, one_point, quality, mini_batch]
