"""Real data, read from the Debian packages dataset-fashion-mnist and dict-gcide."""

import functools
import gzip
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from sklearn.feature_extraction.text import HashingVectorizer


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


@functools.cache
def dictionary() -> list[str]:
    """The entries of the GCIDE English dictionary that have at least ten words."""
    text = _inflate("/usr/share/dictd/gcide.dict.dz", "dict-gcide").decode("utf-8", "replace")
    return [entry for entry in re.split(r"\n\n(?=\S)", text) if len(entry.split()) >= 10]


def word_counts(dim: int) -> scipy.sparse.csr_matrix:
    """Each dictionary entry's word counts, hashed with signs into `dim` f32 coordinates."""
    return HashingVectorizer(n_features=dim, norm=None, dtype=np.float32).transform(dictionary())
