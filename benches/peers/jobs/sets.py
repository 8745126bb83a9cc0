"""MinHash signatures and deduplication, against rensa."""

import re
from collections.abc import Iterator

import numpy as np
from rensa import RMinHash, RMinHashLSH

import datasets
from harness import Row, best_of, ours

SLOTS = 128
# The pairs and seeds that estimates are scored on, and the planted copies that groups are.
PAIRS, SEEDS, SAMPLE = 200, 50, 2_000


def jaccard(items: np.ndarray, offsets: np.ndarray, first: int, second: int) -> float:
    a, b = (set(items[offsets[index] : offsets[index + 1]].tolist()) for index in (first, second))
    return len(a & b) / max(len(a | b), 1)


def signatures(title: str, job: str, items: np.ndarray, offsets: np.ndarray, must: float | None, slots: int = SLOTS) -> Row:
    """Times both sides, and scores their estimates for each two sets in a row."""
    sketch = RMinHash.digest_matrix_from_flat_token_hashes
    pairs = min(PAIRS, (len(offsets) - 1) // 2)
    peer_seconds, _ = best_of(5, lambda: sketch(items, offsets, SLOTS, 0))
    result = ours("sets", job, items=items, offsets=offsets, slots=slots, pairs=pairs, seeds=SEEDS)

    truth = np.array([jaccard(items, offsets, 2 * pair, 2 * pair + 1) for pair in range(pairs)])
    rows = np.array([sketch(items[: offsets[2 * pairs]], offsets[: 2 * pairs + 1], SLOTS, seed).to_rows() for seed in range(SEEDS)])
    estimates = [(rows[:, 0::2] == rows[:, 1::2]).mean(axis=2), result["estimates"].reshape(SEEDS, pairs)]
    # Pairs that share common words err together, so the independent samples are the seeds.
    peer_squares, squares = (np.mean((estimate - truth) ** 2, axis=1) for estimate in estimates)
    excess = squares.mean() - np.mean(truth * (1 - truth)) / slots
    assert excess <= 5 * squares.std() / np.sqrt(SEEDS), f"{title}: the variance is {excess} above the binomial one"
    peer_error, error = np.sqrt(peer_squares.mean()), np.sqrt(squares.mean())
    accuracy = f"RMS error {peer_error:.4f}; {error:.4f}"
    return Row(title, f"rensa, {SLOTS} slots", peer_seconds, result["seconds"], accuracy, must, result["extra_bytes"])


def random_sets(name: str, job: str, count: int, size: int, must: float | None, slots: int = SLOTS) -> Row:
    """Each two sets in a row share half of their items."""
    count = max(count // 2, 1) * 2
    items = np.random.default_rng(0).integers(0, 2**64, (count, size), np.uint64)
    items[1::2, : size // 2] = items[0::2, : size // 2]
    offsets = np.arange(count + 1, dtype=np.uint64) * np.uint64(size)
    return signatures(f"`{name}`, {slots} slots, {count:,} sets of {size:,}", job, items.ravel(), offsets, must, slots)


def minhash(scale: float) -> Iterator[Row]:
    yield random_sets("MinHash", "minhash", int(400_000 * scale), 20, 1.5)
    yield random_sets("MinHash", "minhash", int(100_000 * scale), 200, 1.5)
    yield random_sets("FastMinHash", "fast_minhash", int(10_000 * scale), 5_000, 1.2)


def minhash_equal_error(scale: float) -> Iterator[Row]:
    """On small sets the peer's estimates vary less than independent slots do, so ours get more slots or the other scheme."""
    for count, size in [(400_000, 20), (100_000, 200)]:
        yield random_sets("MinHash", "minhash", int(count * scale), size, None, 208)
        yield random_sets("FastMinHash", "fast_minhash", int(count * scale), size, None)


def minhash_words(scale: float) -> Iterator[Row]:
    """Sets of uneven sizes and small items: the words of dictionary entries, singly and by the hundred."""
    counts = datasets.word_counts(2**24)
    counts = counts[: max(int(counts.shape[0] * scale), 200)]
    items, offsets = counts.indices.astype(np.uint64), counts.indptr.astype(np.uint64)
    yield signatures(f"`MinHash`, the words of {len(offsets) - 1:,} dictionary entries", "minhash", items, offsets, None)
    offsets = offsets[::100].copy()
    yield signatures("`FastMinHash`, the same by the hundred", "fast_minhash", items[: offsets[-1]], offsets, None)


def deduplicate(title: str, job: str, documents: int, words: np.ndarray) -> Row:
    """Times sets to groups. The peer only flags the sets that share a band: it checks no pair and makes no groups."""
    result = ours("sets", job, words=words, documents=documents)
    items, offsets, originals, groups = (result[name] for name in ["items", "offsets", "originals", "representatives"])

    def flag() -> list[bool]:
        matrix = RMinHash.digest_matrix_from_flat_token_hashes(items, offsets, 96, 1)
        return RMinHashLSH(0.8, 96, 16).query_duplicate_flags_matrix_one_shot(matrix)

    peer_seconds, flags = best_of(1, flag)
    copies = [copy for copy in range(4, documents, 5)[-SAMPLE:] if jaccard(items, offsets, copy, originals[copy]) >= 0.8]
    found = np.mean([groups[copy] == groups[originals[copy]] for copy in copies])
    assert found >= 0.99, f"{title}: found {found} of the copies"
    copied = np.zeros(documents, bool)
    copied[4::5] = copied[originals[4::5]] = True
    grouped = np.bincount(groups.astype(np.int64), minlength=documents)[groups] > 1
    flags = np.array(flags)

    seconds = result["shingle_seconds"] + result["seconds"]
    accuracy = (
        f"copies found {flags[copies].mean():.2%}; {found:.2%}. "
        f"Others flagged {flags[~copied].mean():.2%}; {grouped[~copied].mean():.2%}. "
        f"{result['crowded']:,} crowded. From {result['text_bytes'] / 1e6:,.0f} MB of text: {seconds:.3g} s, "
        f"{(items.nbytes + offsets.nbytes) / 1e6:,.0f} MB of sets ({result['shingle_bytes'] / 1e6:,.0f} MB reserved at the peak)"
    )
    return Row(f"`Dedup`, {documents:,} {title}", "rensa LSH flags", peer_seconds, result["seconds"], accuracy, None, result["extra_bytes"])


def dedup(scale: float) -> Iterator[Row]:
    words = np.frombuffer(" ".join(re.findall(r"[A-Za-z]+", " ".join(datasets.dictionary()))).encode(), np.uint8)
    for title, job, documents in [
        ("documents", "edited_copies", 100_000),
        ("documents", "edited_copies", 1_000_000),
        ("documents with one header", "shared_header", 200_000),
    ]:
        yield deduplicate(title, job, max(int(documents * scale), 100), words)


JOBS = [minhash, minhash_equal_error, minhash_words, dedup]
