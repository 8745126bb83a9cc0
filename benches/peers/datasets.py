"""Real data, read from the Debian packages dataset-fashion-mnist and dict-gcide.

What is slow to make is kept in target/peers/data.
"""

import functools
import gzip
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer

CACHE = Path(__file__).resolve().parents[2] / "target" / "peers" / "data"


def _inflate(path: str, package: str) -> bytes:
    if not Path(path).exists():
        sys.exit(f"{path} is missing: install the Debian package {package}")
    return gzip.decompress(Path(path).read_bytes())


def fashion(part: str = "train") -> tuple[np.ndarray, np.ndarray]:
    """The f32 images and the labels of Fashion-MNIST: 60,000 in "train" and 10,000 in "t10k"."""

    def read(name: str, header: int) -> np.ndarray:
        data = _inflate(f"/usr/share/datasets/fashion-mnist/{part}-{name}-ubyte.gz", "dataset-fashion-mnist")
        return np.frombuffer(data, np.uint8, offset=header)

    return read("images-idx3", 16).reshape(-1, 784).astype(np.float32), read("labels-idx1", 8)


def _entries() -> list[str]:
    text = _inflate("/usr/share/dictd/gcide.dict.dz", "dict-gcide").decode("utf-8", "replace")
    return re.split(r"\n\n(?=\S)", text)


@functools.cache
def dictionary() -> list[str]:
    """The entries of the GCIDE English dictionary that have at least ten words."""
    return [entry for entry in _entries() if len(entry.split()) >= 10]


def word_counts(dim: int) -> scipy.sparse.csr_matrix:
    """Each dictionary entry's word counts, hashed with signs into `dim` f32 coordinates."""
    return HashingVectorizer(n_features=dim, norm=None, dtype=np.float32).transform(dictionary())


def tfidf() -> scipy.sparse.csr_matrix:
    """The f64 tf-idf of every entry of the dictionary, short ones too, by scikit-learn's defaults."""
    path = CACHE / "tfidf.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        matrix = TfidfVectorizer().fit_transform(_entries())
        matrix.sort_indices()
        scipy.sparse.save_npz(path, matrix, compressed=False)
    return scipy.sparse.load_npz(path)


def embeddings() -> tuple[np.ndarray, np.ndarray]:
    """40,000 points and 1,000 queries: dictionary definitions through all-MiniLM-L6-v2, as f32 unit vectors of 384."""
    paths = CACHE / "embeddings.npy", CACHE / "embedding-queries.npy"
    if not all(path.exists() for path in paths):
        CACHE.mkdir(parents=True, exist_ok=True)
        definitions = sorted(set(filter(None, map(_definition, dictionary()))))
        chosen = np.random.default_rng(0).permutation(len(definitions))[:41_000]
        vectors = _embed([definitions[index] for index in chosen])
        for path, part in zip(paths, np.split(vectors, [40_000])):
            np.save(path, part)
    return np.load(paths[0]), np.load(paths[1])


def _definition(entry: str) -> str:
    """An entry's text without its headword line, etymology and source tags, if five words are left."""
    words = re.sub(r"\[[^\]]*\]|\\[^\\]*\\|[{}]", " ", entry).partition("\n")[2].split()
    return " ".join(words[:40]) if len(words) >= 5 else ""


def _embed(texts: list[str]) -> np.ndarray:
    """The mean of the model's token vectors over each text's first 24 tokens, at length 1."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    model = "Xenova/all-MiniLM-L6-v2"
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.enable_truncation(24)
    tokenizer.enable_padding(length=24)
    session = onnxruntime.InferenceSession(hf_hub_download(model, "onnx/model_quantized.onnx"))
    batches = []
    for start in range(0, len(texts), 64):
        encoded = tokenizer.encode_batch(texts[start : start + 64])
        ids, mask = np.array([text.ids for text in encoded]), np.array([text.attention_mask for text in encoded])
        tokens = session.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)})[0]
        batches.append((tokens * mask[..., None]).sum(axis=1))
    sums = np.concatenate(batches)
    return (sums / np.linalg.norm(sums, axis=1, keepdims=True)).astype(np.float32)
