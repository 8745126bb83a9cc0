"""The body of ./check: compares the Spark job's groups with those of the dedup example."""

import json
import os
import random
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow
import pyarrow.parquet
import pyspark

HERE = Path(__file__).resolve().parent

# Stands in for the worker. It notes the executor's folder, and if there is a folder to take away,
# the first task to take it writes a few lines and dies.
WRAPPER = """#!/bin/sh
pwd >> {folder}/tasks
if rmdir {folder}/fail 2> /dev/null; then
    ./spark "$@" | sed -n 1,5p
    exit 1
fi
exec ./spark "$@"
"""


# Three short-lived JVMs would spend most of their time in the optimising compiler.
QUICK_START = {f"spark.{side}.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC" for side in ["driver", "executor"]}

generator = random.Random(0)


def words(count: int) -> list[str]:
    return [f"ö{generator.randrange(9_999)}" for _ in range(count)]


def usual_corpus(count: int) -> list[list[str]]:
    """Texts of 150 words, of which one in five is a copy of an earlier one with up to four words replaced."""
    texts = []
    for index in range(count):
        text = generator.choice(texts).copy() if index % 5 == 4 else words(150)
        for word in words(generator.randint(0, 4)):
            text[generator.randrange(150)] = word
        texts.append(text)
    return texts


def awkward_corpus() -> list[list[str]]:
    """Texts with every kind of group that the job must get right."""
    texts = [words(generator.randint(1, 80)) for _ in range(1_000)]
    # Pairs on both sides of the threshold.
    for _ in range(400):
        text = words(90)
        texts += [text[:70], text[(shift := generator.randint(0, 12)) :][:70]]
    # A chain, in which each text resembles only its neighbours.
    chain = words(300)
    texts += [chain[start : start + 60] for start in range(0, 240, 4)]
    # Exact copies, and texts with no words.
    texts += [words(30)] * 400 + [[], ["..."]] * 5
    # One header, with a few near-copies under it.
    header = words(84)
    headed = [header + words(12) for _ in range(900)]
    texts += headed + [text + words(1) for text in headed[:50]]
    generator.shuffle(texts)
    return texts


def shared_header() -> list[list[str]]:
    """3,000 texts under one header. Each two in a row of the first 1,000 have a similarity of 0.814, and others 0.73."""
    header = words(144)
    starts = [header + words(9) for _ in range(500)]
    return [start + words(17) for start in starts for _ in range(2)] + [header + words(26) for _ in range(2_000)]


def on_one_process(programs: Path, documents: Path, texts: list[list[str]]) -> dict[str, str]:
    """Writes the documents, and returns each id's representative."""
    ids = [f"{index:010}" for index in range(len(texts))]
    lines = (json.dumps({"id": id, "text": " ".join(text)}, ensure_ascii=False) + "\n" for id, text in zip(ids, texts))
    documents.write_text("".join(lines), "utf-8")
    output = documents.with_name("expected")
    subprocess.run([programs / "dedup", documents, "--groups", output], check=True, stdout=subprocess.DEVNULL)
    groups = [json.loads(line) for line in output.read_text().splitlines()]
    if len(groups) < len(texts) // 20:
        sys.exit(f"error: the corpus should have many groups, but has {len(groups)}")
    return {id: id for id in ids} | {id: group[0] for group in groups for id in group}


def submit(programs: Path, documents: Path, folder: Path, master: str, extra: dict[str, str], *options: str) -> subprocess.CompletedProcess[str]:
    """Runs the job in `folder`."""
    wrapper = folder / "worker"
    wrapper.write_text(WRAPPER.format(folder=shlex.quote(str(folder))))
    wrapper.chmod(0o755)
    home = Path(pyspark.__file__).parent
    environment = {
        **os.environ,
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(folder),
        "PYSPARK_PYTHON": sys.executable,
    }
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.master.rest.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        # No task starts before both executors are there.
        "spark.cores.max": "2",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
        **extra,
    }
    command = [home / "bin" / "spark-submit", "--master", master, "--files", programs / "spark"]
    command += [f"--conf={name}={value}" for name, value in settings.items()]
    command += [HERE / "dedup.py", documents, folder / "groups", "--checkpoints", folder / "checkpoints"]
    command += ["--worker", wrapper, "--partitions", "4", *options]
    return subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace", timeout=1_200)


def on_spark(programs: Path, documents: Path, folder: Path, expected: dict[str, str], extra: dict[str, str], *options: str) -> int:
    """Runs the job on two executors, requires the expected groups, and returns how many workers it started."""
    start = time.monotonic()
    done = submit(programs, documents, folder, "local-cluster[2,1,1024]", extra, *options)
    if done.returncode != 0:
        sys.exit(f"{done.stdout[-8_000:]}\nerror: the Spark job failed")

    rows = [json.loads(line) for part in (folder / "groups").glob("part-*") for line in part.read_text().splitlines()]
    found = {row["id"]: row["representative"] for row in rows}
    if len(rows) != len(expected) or found != expected:
        wrong = [id for id in expected if found.get(id) != expected[id]]
        sys.exit(f"error: {folder.name} run: {len(rows)} rows for {len(expected)} documents; groups differ at {wrong[:10]}")
    workers = (folder / "tasks").read_text().splitlines()
    if len(set(workers)) != 2:
        sys.exit(f"error: {folder.name} run: workers ran in {set(workers)}, not on two executors")
    print(
        f"{folder.name}: the same {len(set(found.values()))} groups among {len(rows)} documents, "
        f"from {len(workers)} workers on 2 executors, in {time.monotonic() - start:.0f} s"
    )
    return len(workers)


def check(programs: Path, scratch: Path) -> None:
    documents, clean, retried = scratch / "documents.jsonl", scratch / "clean", scratch / "retried"
    expected = on_one_process(programs, documents, shared_header() + awkward_corpus())
    missed = sum(expected[f"{2 * pair + 1:010}"] != f"{2 * pair:010}" for pair in range(500))
    print(f"shared header: {missed} of 500 pairs are missed in the groups that the job must give")
    if missed > 5:
        sys.exit("error: that is above the miss rate of 1%")

    records = [json.loads(line) for line in documents.read_text("utf-8").splitlines()]
    table = pyarrow.Table.from_pylist([{"id": record["id"], "page": {"body": record["text"]}} for record in records])
    pyarrow.parquet.write_table(table, scratch / "documents.parquet")
    clean.mkdir()
    (retried / "fail").mkdir(parents=True)
    workers = on_spark(programs, documents, clean, expected, QUICK_START)
    more_workers = on_spark(programs, scratch / "documents.parquet", retried, expected, QUICK_START, "--text-field", "page.body")
    if (retried / "fail").exists() or more_workers <= workers:
        sys.exit("error: no worker failed and was retried")
    check_latin_1(programs, scratch / "latin-1")


def check_latin_1(programs: Path, folder: Path) -> None:
    folder.mkdir()
    documents = folder / "documents.jsonl"
    documents.write_text('{"id": 1, "text": "tea"}\n{"id": 2, "text": "café"}\n', "latin-1")
    done = submit(programs, documents, folder, "local[1]", QUICK_START | {"spark.scheduler.minRegisteredResourcesRatio": "0"})
    if done.returncode == 0 or "documents.jsonl: not valid UTF-8" not in done.stdout:
        sys.exit(f"{done.stdout[-8_000:]}\nerror: Latin-1 input was not refused")
    print("latin-1: refused")


def measure(programs: Path, scratch: Path, count: int) -> None:
    documents, folder = scratch / "documents.jsonl", scratch / "measured"
    expected = on_one_process(programs, documents, usual_corpus(count))
    (folder / "events").mkdir(parents=True)
    log = {"enabled": "true", "dir": str(folder / "events"), "compress": "false", "rolling.enabled": "false"}
    on_spark(programs, documents, folder, expected, {f"spark.eventLog.{name}": value for name, value in log.items()})
    events = (json.loads(line) for line in next((folder / "events").glob("app*")).read_text().splitlines())
    tasks = [event["Task Metrics"] for event in events if "Task Metrics" in event]
    with documents.open("rb") as source, (folder / "sketched").open("wb") as sink:
        start = time.monotonic()
        subprocess.run([programs / "spark"], stdin=source, stdout=sink, check=True)
        worker_seconds = time.monotonic() - start
    for name, total in [
        ("bytes of input", documents.stat().st_size),
        ("µs in the worker, run alone", worker_seconds * 1e6),
        ("bytes from the worker", (folder / "sketched").stat().st_size),
        ("µs in Spark's tasks", sum(task["Executor Run Time"] for task in tasks) * 1e3),
        ("bytes shuffled", sum(task["Shuffle Write Metrics"]["Shuffle Bytes Written"] for task in tasks)),
        ("bytes of checkpoints", sum(path.stat().st_size for path in (folder / "checkpoints").rglob("part-*"))),
    ]:
        print(f"{total / count:10,.1f} {name}, per document")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if len(sys.argv) == 2:
            check(Path(sys.argv[1]), Path(scratch))
        else:
            measure(Path(sys.argv[1]), Path(scratch), int(sys.argv[2]))
