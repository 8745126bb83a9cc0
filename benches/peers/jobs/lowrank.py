"""Truncated SVD and PCA beside scikit-learn and SciPy's PROPACK.

The accuracy is the least tolerance that the right vectors meet: the worst |σ_i² - ‖A v_i‖²| over σ²_(k+1).
"""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh, svds
from sklearn.decomposition import PCA
from sklearn.utils.extmath import randomized_svd

import datasets
from harness import Row, best_of, ours

RANDOMIZED = ("scikit-learn randomized_svd", 1, lambda matrix, rank: randomized_svd(matrix, rank, random_state=1)[2])
PROPACK = ("PROPACK", 1, lambda matrix, rank: svds(matrix, rank, solver="propack", rng=1)[2][::-1])
SKLEARN_PCA = ("scikit-learn PCA", 3, lambda points, rank: PCA(rank, random_state=1).fit(points).components_)


def mean_of(matrix, centred: bool) -> np.ndarray:
    return np.asarray(matrix.mean(axis=0, dtype=np.float64)).ravel() if centred else np.zeros(matrix.shape[1])


def true_squares(matrix, count: int, centred: bool = False) -> np.ndarray:
    """The largest squared singular values, in f64: by LAPACK, or by ARPACK for a sparse matrix."""
    mean, matrix = mean_of(matrix, centred), matrix.astype(np.float64)
    if not scipy.sparse.issparse(matrix):
        matrix -= mean
        return scipy.linalg.eigvalsh(matrix.T @ matrix)[::-1][:count]

    def product(vector):
        turned = matrix.T @ vector - mean * vector.sum()
        return matrix @ turned - mean @ turned

    gram = LinearOperator((matrix.shape[0],) * 2, product, dtype=np.float64)
    return np.sort(eigsh(gram, count, tol=1e-8, return_eigenvectors=False))[::-1]


def achieved(matrix, vectors: np.ndarray, squares: np.ndarray, centred: bool) -> float:
    vectors, lengths = vectors.T.astype(np.float64), 0.0
    vectors /= np.linalg.norm(vectors, axis=0)
    assert np.abs(vectors.T @ vectors - np.eye(vectors.shape[1])).max() < 1e-2, "the vectors are not orthogonal"
    shift = mean_of(matrix, centred) @ vectors
    vectors = np.ascontiguousarray(vectors)
    for first in range(0, matrix.shape[0], 4_096):
        lengths += np.square(matrix[first : first + 4_096] @ vectors - shift).sum(axis=0)
    return float(np.abs(squares[: len(lengths)] - lengths).max() / squares[len(lengths)])


def compare(kind, name, matrix, rank, tolerance, squares, peers, must=None):
    if scipy.sparse.issparse(matrix):
        arrays = {"offsets": matrix.indptr.astype(np.uintp), "indices": matrix.indices.astype(np.uintp), "values": matrix.data}
    else:
        arrays = {"values": matrix.ravel(order="K"), "by_columns": int(np.isfortran(matrix))}
    rows, columns = matrix.shape
    result = ours("lowrank", kind, rows=rows, columns=columns, bytes=matrix.dtype.itemsize, rank=rank, tolerance=tolerance, **arrays)
    our_error = achieved(matrix, result["vectors"].reshape(rank, -1), squares, kind == "pca")
    assert our_error <= tolerance, f"the tolerance is broken: {our_error}"
    job = f"{kind.capitalize()}, {name}, {rows:,} x {columns:,} {matrix.dtype}, rank {rank}, tolerance {tolerance} ({result['method']})"
    for index, (peer, runs, fit) in enumerate(peers):
        seconds, vectors = best_of(runs, lambda: fit(matrix, rank))
        accuracy = f"{achieved(matrix, vectors, squares, kind == 'pca'):.2g}; {our_error:.2g}"
        yield Row(job, peer, seconds, result["seconds"], accuracy, None if index else must, result["extra_bytes"])


def planted(rows: int, values: np.ndarray) -> np.ndarray:
    """An f32 matrix with these singular values: their diagonal, turned by random signs and cosine transforms."""
    generator = np.random.default_rng(1)
    matrix = np.diag(values.astype(np.float32))
    for axis, size in [(0, len(values)), (1, len(values))] * 2 + [(0, rows)]:
        signs = generator.choice(np.float32([-1, 1]), matrix.shape[axis])
        matrix = scipy.fft.dct(matrix * np.expand_dims(signs, 1 - axis), n=size, axis=axis, norm="ortho", workers=2)
    return matrix


def scaled(matrix, scale):
    return matrix[: max(2_000, int(scale * matrix.shape[0]))]


def dense(scale):
    values = np.arange(1, 6_001) ** -0.5
    matrix = planted(max(6_000, int(30_000 * scale)), values)
    yield from compare("svd", "planted", matrix, 100, 0.03, values**2, [RANDOMIZED], must=2)


def by_columns(scale):
    values = 0.99 ** np.arange(2_000)
    matrix = np.asfortranarray(planted(max(2_000, int(20_000 * scale)), values).astype(np.float64))
    yield from compare("svd", "planted, by columns", matrix, 20, 0.01, values**2, [RANDOMIZED])


def tfidf(scale):
    matrix = scaled(datasets.tfidf(), scale)
    squares = true_squares(matrix, 101)
    yield from compare("svd", "tf-idf", matrix.astype(np.float32), 100, 0.03, squares, [RANDOMIZED, PROPACK], must=3)
    yield from compare("svd", "tf-idf", matrix, 100, 0.03, squares, [RANDOMIZED], must=3)


def pca(scale):
    images = scaled(datasets.fashion()[0], scale)
    yield from compare("pca", "Fashion-MNIST", images, 50, 0.01, true_squares(images, 51, True), [SKLEARN_PCA], must=1)
    embeddings = scaled(datasets.embeddings()[0], scale)
    yield from compare("pca", "embeddings", embeddings, 64, 0.01, true_squares(embeddings, 65, True), [SKLEARN_PCA])


def sparse_pca(scale):
    matrix = scaled(datasets.tfidf(), scale).astype(np.float32)
    yield from compare("pca", "tf-idf", matrix, 20, 0.01, true_squares(matrix, 21, True), [SKLEARN_PCA])


JOBS = [dense, by_columns, tfidf, pca, sparse_pca]
