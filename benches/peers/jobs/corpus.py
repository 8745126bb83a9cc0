"""The dedup example on whole files, against the example of release 0.1.0."""

import contextlib
import functools
import json
import random
import re
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import datasets
from harness import ROOT, Row

RELEASE = "750702d"
PEER = "the example of 0.1.0"
WORK = ROOT / "target" / "peers"


def build(source: Path) -> Path:
    command = ["cargo", "build", "--quiet", "--release", "--example", "dedup", "--target-dir", ROOT / "target"]
    subprocess.run(command, cwd=source, check=True)
    return ROOT / "target" / "release" / "examples" / "dedup"


@functools.cache
def programs() -> tuple[Path, Path]:
    """The released example and ours. They share a target folder, so that dependencies are built once."""
    released = WORK / f"dedup-{RELEASE}"
    if not released.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            shutil.copy(build(Path(source)), released)
    return released, build(ROOT)


@dataclass
class Run:
    seconds: float = 0
    resident_bytes: int = 0
    scratch_bytes: int = 0


def measure(command: list[str | Path], scratch: Path, cap: int = resource.RLIM_INFINITY) -> Run:
    """Runs a program with at most `cap` bytes of address space, and watches its memory and its open scratch files."""
    run, start = Run(), time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)))
    while process.poll() is None:
        # The process, or one of its files, may go at any moment.
        with contextlib.suppress(OSError, IndexError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            run.resident_bytes = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
            files = [file for file in Path(f"/proc/{process.pid}/fd").iterdir() if file.readlink().is_relative_to(scratch)]
            run.scratch_bytes = max(run.scratch_bytes, sum(file.stat().st_size for file in files))
        time.sleep(0.01)
    run.seconds = time.perf_counter() - start
    assert process.returncode == 0, f"{command} failed"
    return run


# A document's text, and the number of a document that it is known to resemble, if there is one.
Documents = Iterable[tuple[str, int | None]]


@functools.cache
def passages() -> list[str]:
    words = re.findall(r"[A-Za-z]+", " ".join(datasets.dictionary()))
    return [" ".join(words[start : start + 10]) for start in range(0, len(words) - 10, 10)]


def edited_copies(count: int, least: int, most: int) -> Documents:
    """Texts of `least` to `most` passages of ten words. One in five is a copy of an earlier one with a word added."""
    generator, pool, earlier = random.Random(0), passages(), []
    for index in range(count):
        if index % 5 == 4:
            original, text = generator.choice(earlier)
            place = text.index(" ", generator.randrange(len(text) // 2))
            yield f"{text[:place]} edit{index}{text[place:]}", original
            continue
        text = " ".join(generator.choices(pool, k=generator.randint(least, most)))
        yield text, None
        # A uniform sample, so that a copy may lie any distance from its original.
        if len(earlier) < 100_000:
            earlier.append((index, text))
        elif (place := generator.randrange(index)) < len(earlier):
            earlier[place] = (index, text)


def boilerplate_blocks(count: int) -> Documents:
    """One header of 300 words, 6 of 30 blocks of 8, and 42 words of a text's own. Equal blocks give a similarity of 0.804."""
    generator, last = random.Random(0), {}
    header = " ".join(f"h{word}" for word in range(300))
    blocks = [" ".join(f"b{block}x{word}" for word in range(8)) for block in range(30)]
    for index in range(count):
        chosen = tuple(sorted(generator.sample(range(30), 6)))
        yield " ".join([header, *(blocks[block] for block in chosen), *(f"w{index}x{word}" for word in range(42))]), last.get(chosen)
        last[chosen] = index


def write(path: Path, documents: Documents) -> dict[int, int]:
    """Writes JSON Lines, and returns the known pairs. No text needs an escape."""
    pairs = {}
    with path.open("w") as file:
        for index, (text, original) in enumerate(documents):
            file.write(f'{{"id": {index}, "text": "{text}"}}\n')
            if original is not None:
                pairs[index] = original
    return pairs


def missed(groups: Path, pairs: dict[int, int]) -> float:
    lines = (json.loads(line) for line in groups.read_text().splitlines())
    first = {int(id): int(group[0]) for group in lines for id in group}
    return sum(first.get(a, a) != first.get(b, b) for a, b in pairs.items()) / max(len(pairs), 1)


def check_cleaned(source: Path, cleaned: Path, groups: Path) -> None:
    dropped = {int(id) for line in groups.read_text().splitlines() for id in json.loads(line)[1:]}
    with source.open("rb") as lines, cleaned.open("rb") as kept:
        expected = (line for index, line in enumerate(lines) if index not in dropped)
        assert all(a == b for a, b in zip(expected, kept, strict=True)), "the cleaned file is not the kept lines"


@contextlib.contextmanager
def workspace() -> Iterator[list[Path]]:
    """Paths for the input, the groups and the cleaned file, and a scratch folder."""
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        Path(folder, "scratch").mkdir()
        yield [Path(folder, name).resolve() for name in ["in.jsonl", "groups.jsonl", "out.jsonl", "scratch"]]


def compare(title: str, documents: Documents, must: float | None) -> Row:
    """The median of three runs. The peer cannot write the cleaned file, so it writes only the groups, and ours both."""
    with workspace() as (source, groups, cleaned, scratch):
        pairs, results = write(source, documents), []
        for program, options in zip(programs(), [[], ["--output", cleaned, "--scratch", scratch]]):
            runs = []
            for _ in range(3):
                cleaned.unlink(missing_ok=True)
                runs.append(measure([program, source, "--groups", groups, *options], scratch))
            results.append((sorted(runs, key=lambda run: run.seconds)[1], missed(groups, pairs)))
        check_cleaned(source, cleaned, groups)
        (peer, peer_missed), (run, our_missed) = results
        assert our_missed <= 0.01, f"{title}: missed {our_missed} of the pairs"
        accuracy = (
            f"of {len(pairs):,} pairs, missed {peer_missed:.2%}; {our_missed:.2%}. {source.stat().st_size / 1e6:,.0f} MB of text, "
            f"{run.scratch_bytes / 1e6:,.0f} MB of scratch; the peer takes {peer.resident_bytes / 1e6:,.0f} MB of memory"
        )
    return Row(f"`dedup`, {title}", PEER, peer.seconds, run.seconds, accuracy, must, run.resident_bytes)


def files(scale: float) -> Iterator[Row]:
    for count, least, most in [(500_000, 15, 15), (40_000, 10, 400)]:
        count = max(int(count * scale), 100)
        words = f"{10 * least}" if least == most else f"{10 * least} to {10 * most:,}"
        yield compare(f"{count:,} documents of {words} words", edited_copies(count, least, most), 0.7)


def boilerplate(scale: float) -> Iterator[Row]:
    count = max(int(100_000 * scale), 100)
    yield compare(f"{count:,} documents with boilerplate in blocks", boilerplate_blocks(count), 0.1)


def larger_than_memory(scale: float) -> Iterator[Row]:
    """5 GB under a cap of 200 MB plus 250 bytes a document, beside a tenth of it. It needs 18 GB of disk."""
    runs = []
    for count in [max(int(count * scale), 100) for count in [600_000, 6_000_000]]:
        with workspace() as (source, groups, cleaned, scratch):
            pairs, cap = write(source, edited_copies(count, 15, 15)), 200_000_000 + 250 * count
            runs.append(measure([programs()[1], source, "--groups", groups, "--output", cleaned, "--scratch", scratch], scratch, cap))
            check_cleaned(source, cleaned, groups)
            size, rate = source.stat().st_size, missed(groups, pairs)
            assert rate <= 0.01, f"missed {rate} of the pairs"
    tenth, whole = runs
    accuracy = f"missed {rate:.2%}. {size / 1e9:.1f} GB of text, {whole.scratch_bytes / 1e9:.1f} GB of scratch, a cap of {cap / 1e6:,.0f} MB"
    yield Row(f"`dedup`, {count:,} documents", "ten times a tenth of them", 10 * tenth.seconds, whole.seconds, accuracy, None, whole.resident_bytes)


JOBS = [files, boilerplate, larger_than_memory]
