"""Least squares against LAPACK, faer, the normal equations, LSMR and CGLS; products against OpenBLAS."""

import time
from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import lsmr

import datasets
from harness import Row, best_of, ours

EPSILON, DELTA = 0.1, 0.01


def known_problem(rows: int, columns: int, condition: float, residual: float) -> tuple[np.ndarray, ...]:
    """A column-major A, b and the exact x. Each row comes twice, with opposite noise, which makes the
    noise exactly orthogonal to the range of A. `residual` is its norm over that of A x."""
    generator, half = np.random.default_rng(0), rows // 2
    turned = generator.standard_normal((columns, half))
    turned *= np.geomspace(1, 1 / condition, columns)[:, None]
    turned = scipy.fft.idct(turned, axis=0, norm="ortho", overwrite_x=True, workers=2)
    x, noise = generator.standard_normal(columns), generator.standard_normal(half)
    fitted = x @ turned
    noise *= residual * np.linalg.norm(fitted) / np.linalg.norm(noise)
    return np.hstack([turned, turned]).T, np.concatenate([fitted + noise, fitted - noise])[:, None], x[:, None]


def dgels(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    """LAPACK's time and answer. The copy that it overwrites is made outside the timed part."""
    copy, (work, _) = np.array(a, order="F"), lapack.dgels_lwork(*a.shape, b.shape[1])
    start = time.perf_counter()
    _, x, info = lapack.dgels(copy, b, lwork=int(work), overwrite_a=True)
    assert info == 0
    return time.perf_counter() - start, x[: a.shape[1]]


def solve(a: np.ndarray, b: np.ndarray, faer: bool) -> dict:
    turned = a.flags.f_contiguous
    result = ours("algebra", "least_squares", a=a.T if turned else a, b=b, turned=int(turned), faer=int(faer), epsilon=EPSILON, delta=DELTA)
    return {name: value.reshape(b.shape[1], -1).T if name.endswith("_x") else value for name, value in result.items()}


def quick_row(job: str, peer: str, seconds: float, a: np.ndarray, b: np.ndarray, x: np.ndarray, result: dict, must: float | None) -> Row:
    ratio = (np.linalg.norm(a @ result["quick_x"] - b, axis=0) / np.linalg.norm(a @ x - b, axis=0)).max()
    assert ratio <= 1 + EPSILON
    quick = result["quick"]
    return Row(f"{job}, ε = {EPSILON}", peer, seconds, quick["seconds"], f"residual 1; {ratio:.3f} ({quick['method']})", must, quick["bytes"])


def against_known(rows: int, columns: int, condition: float, residual: float, main: bool) -> Iterator[Row]:
    a, b, x = known_problem(rows, columns, condition, residual)
    job = f"least squares, {len(a):,} x {columns:,}, condition {condition:.0e}"
    result = solve(a, b, faer=main)
    peers = {"LAPACK `dgels`": dgels(a, b)}
    if main:
        peers["faer's QR"] = result["faer_seconds"], result["faer_x"]
    faster = min(peers, key=lambda peer: peers[peer][0])
    musts = {faster: 3, "LAPACK `dgels`": 4.5} if main else {}
    if main:
        peers["normal equations"] = best_of(1, lambda: scipy.linalg.cho_solve(scipy.linalg.cho_factor(a.T @ a), a.T @ b))

    def error(answer: np.ndarray) -> float:
        return np.linalg.norm(answer - x) / np.linalg.norm(x)

    precise = result["precise"]
    assert error(result["precise_x"]) <= 10 * error(peers["LAPACK `dgels`"][1])
    for peer, (seconds, answer) in peers.items():
        accuracy = f"error in x {error(answer):.1e}; {error(result['precise_x']):.1e} ({precise['method']})"
        yield Row(job, peer, seconds, precise["seconds"], accuracy, musts.get(peer), precise["bytes"])
    yield quick_row(job, faster, peers[faster][0], a, b, x, result, 10 if main else None)


def least_squares(scale: float) -> Iterator[Row]:
    yield from against_known(int(200_000 * scale), 1_000, 1e4, 1e-2, main=True)


def ill_conditioned(scale: float) -> Iterator[Row]:
    yield from against_known(int(100_000 * scale), 500, 1e10, 1e-6, main=False)


def regression(scale: float) -> Iterator[Row]:
    images, labels = (part[: int(60_000 * scale)] for part in datasets.fashion())
    a, b = images.astype(np.float64), np.eye(10)[labels]
    job = f"Fashion-MNIST pixels to one-hot labels, {len(a):,} x 784"
    (seconds, x), result = dgels(a, b), solve(a, b, faer=False)
    theirs, mine = (np.linalg.norm(a @ answer - b, axis=0) for answer in (x, result["precise_x"]))
    gap, distance = np.abs(mine / theirs - 1).max(), np.linalg.norm(result["precise_x"] - x) / np.linalg.norm(x)
    assert gap < 1e-13
    precise = result["precise"]
    accuracy = f"residuals agree to {gap:.0e}, x to {distance:.0e} ({precise['method']})"
    yield Row(job, "LAPACK `dgels`", seconds, precise["seconds"], accuracy, None, precise["bytes"])
    yield quick_row(job, "LAPACK `dgels`", seconds, a, b, x, result, None)


def solve_sparse(a: scipy.sparse.csr_array, b: np.ndarray, penalty: float, cgls: bool) -> dict:
    a.sum_duplicates()
    arrays = {"offsets": a.indptr.astype(np.uint64), "indices": a.indices.astype(np.uint64), "values": a.data}
    return ours("algebra", "sparse", **arrays, b=b, columns=a.shape[1], penalty=penalty, cgls=int(cgls), runs=3)


def sparse_row(job: str, peer: str, seconds: float, x: np.ndarray, a: scipy.sparse.csr_array, b: np.ndarray, penalty: float, result: dict, must: float) -> Row:
    theirs, mine = (np.linalg.norm(a.T @ (b - a @ answer) - penalty * answer) / np.linalg.norm(a.T @ b) for answer in (x, result["x"]))
    assert mine <= max(theirs, 1e-13) and np.linalg.norm(result["x"] - x) <= 1e-5 * np.linalg.norm(x)
    accuracy = f"gradient {theirs:.0e}; {mine:.0e} ({result['method']})"
    return Row(job, peer, seconds, result["seconds"], accuracy, must, result["bytes"])


def noisy_target(a: scipy.sparse.csr_array) -> np.ndarray:
    generator = np.random.default_rng(1)
    fitted = a @ generator.standard_normal(a.shape[1])
    return fitted + 0.1 * fitted.std() * generator.standard_normal(a.shape[0])


def ridge(scale: float) -> Iterator[Row]:
    a = datasets.tfidf()
    a = scipy.sparse.csr_array(a[: int(a.shape[0] * scale)], dtype=np.float64)
    b = noisy_target(a)
    for penalty in (1, 0.01):
        seconds, (x, *_) = best_of(1, lambda: lsmr(a, b, damp=penalty**0.5, atol=1e-12, btol=1e-12, maxiter=100_000))
        job = f"ridge, tf-idf, {a.shape[0]:,} x {a.shape[1]:,}, penalty {penalty}"
        yield sparse_row(job, "SciPy `lsmr`, tolerance 1e-12", seconds, x, a, b, penalty, solve_sparse(a, b, penalty, cgls=False), 2)


def sparse(scale: float) -> Iterator[Row]:
    """With a ridge the target is plain CGLS's time. Without one the rank is found too, in up to five times that."""
    generator = np.random.default_rng(0)

    def from_rows(places: np.ndarray, values: np.ndarray, columns: int) -> scipy.sparse.csr_array:
        offsets = np.arange(0, places.size + 1, places.shape[1])
        return scipy.sparse.csr_array((values.ravel(), places.ravel(), offsets), shape=(len(places), columns))

    def uniform(rows: int, columns: int, per_row: int) -> scipy.sparse.csr_array:
        shape, columns = (int(rows * scale), per_row), int(columns * scale)
        return from_rows(generator.integers(columns, size=shape), generator.standard_normal(shape), columns)

    def words(rows: int, columns: int, per_row: int) -> scipy.sparse.csr_array:
        shape, columns = (int(rows * scale), per_row), int(columns * scale)
        return from_rows((columns ** generator.random(shape)).astype(np.int64) - 1, np.ones(shape), columns)

    rows, levels = int(100_000 * scale), int(500 * scale)
    places = np.hstack([np.zeros((rows, 1), np.int64), 1 + levels * np.arange(4) + generator.integers(levels, size=(rows, 4))])
    factors = from_rows(places, np.ones(places.shape), 1 + 4 * levels)
    for kind, a, penalty, nullity in [
        ("30 entries a row", uniform(100_000, 30_000, 30), 1, 0),
        ("100 entries a row", uniform(11_000, 130_000, 100), 1, 0),
        ("counts of 100 Zipf words a row", words(11_000, 130_000, 100), 1, 0),
        ("ones and four one-hot factors", factors, 1, 0),
        ("5 entries a row", uniform(200_000, 20_000, 5), 0, 0),
        ("ones and four one-hot factors", factors, 0, 4),
    ]:
        b = noisy_target(a)
        result = solve_sparse(a, b, penalty, cgls=True)
        assert result["rank"] == a.shape[1] - nullity
        job = f"{'ridge' if penalty else 'least squares and rank'}, {a.shape[0]:,} x {a.shape[1]:,}, {kind}"
        yield sparse_row(job, "plain CGLS", result["cgls_seconds"], result["cgls_x"], a, b, penalty, result, 1 if penalty else 0.2)


def product_row(job: str, a: np.ndarray | None, b: np.ndarray, must: float | None) -> Row:
    seconds, exact = best_of(2, lambda: (b.T if a is None else a) @ b)
    result = ours("algebra", "product", a=a, b=b, epsilon=0.05, delta=0.01)
    error = np.linalg.norm((result["turned_product"].reshape(exact.shape[::-1]).T - exact).astype(np.float64))
    assert error <= result["bound"]
    accuracy = f"exact; {error / result['bound']:.2f} of the bound, {error / np.linalg.norm(exact.astype(np.float64)):.1%} of the product"
    return Row(f"{job}, ε = 0.05", "OpenBLAS", seconds, result["seconds"], accuracy, must, result["bytes"])


def product(scale: float) -> Iterator[Row]:
    generator, inner = np.random.default_rng(0), int(200_000 * scale)
    a, b = generator.random((1_000, inner), np.float32), generator.random((inner, 1_000), np.float32)
    row = product_row(f"product, 1,000 x {inner:,} x 1,000, uniform in [0, 1)", a, b, 8)
    yield row
    # No sampled product can do less than read both matrices and multiply the terms that it drew.
    left, right = a[:, :6_513].copy(), b[:6_513]
    least, _ = best_of(5, lambda: (a @ np.ones(inner, np.float32), b @ np.ones(1_000, np.float32), left @ right))
    yield Row(row.job, "one read of both, and OpenBLAS on 6,513 terms", least, row.seconds, "", 0.6)
    images = datasets.fashion()[0][: int(60_000 * scale)]
    yield product_row(f"Gram matrix of Fashion-MNIST, {len(images):,} x 784", None, images, None)


JOBS = [least_squares, ill_conditioned, regression, ridge, sparse, product]
