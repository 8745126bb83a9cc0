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


def corpus() -> list[str]:
    """Texts with every kind of group that the job must get right."""
    generator = random.Random(0)

    def words(count: int) -> list[str]:
        return [f"wörd{generator.randrange(50_000)}" for _ in range(count)]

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
    # A crowd under one header, with a few near-copies in it.
    header = words(84)
    crowd = [header + words(12) for _ in range(900)]
    texts += crowd + [text + words(1) for text in crowd[:50]]
    generator.shuffle(texts)
    return [" ".join(text) for text in texts]


def on_spark(programs: Path, documents: Path, folder: Path) -> list[dict[str, str]]:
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
        # Three short-lived JVMs would spend most of their time in the optimising compiler.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }
    command = [home / "bin" / "spark-submit", "--master", "local-cluster[2,1,1024]", "--files", programs / "spark"]
    command += [f"--conf={name}={value}" for name, value in settings.items()]
    command += [HERE / "dedup.py", documents, folder / "groups", "--checkpoints", folder / "checkpoints"]
    command += ["--worker", wrapper, "--partitions", "4"]
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=1_200)
    if done.returncode != 0:
        sys.exit(f"{done.stdout[-8_000:]}\nerror: the Spark job failed")
    return [json.loads(line) for part in (folder / "groups").glob("part-*") for line in part.read_text().splitlines()]


def main() -> None:
    programs = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        texts = {f"{index:05}": text for index, text in enumerate(corpus())}
        documents = scratch / "documents.jsonl"
        documents.write_text("".join(json.dumps({"id": id, "text": text}, ensure_ascii=False) + "\n" for id, text in texts.items()), "utf-8")
        subprocess.run([programs / "dedup", documents, "--groups", scratch / "expected"], check=True, stdout=subprocess.DEVNULL)
        groups = [json.loads(line) for line in (scratch / "expected").read_text().splitlines()]
        expected = {id: id for id in texts} | {id: group[0] for group in groups for id in group}
        if len(groups) < 200:
            sys.exit(f"error: the corpus should have hundreds of groups, but has {len(groups)}")

        tasks = {}
        for run in ["clean", "retried"]:
            folder, start = scratch / run, time.monotonic()
            folder.mkdir()
            if run == "retried":
                (folder / "fail").mkdir()
            rows = on_spark(programs, documents, folder)
            found = {row["id"]: row["representative"] for row in rows}
            if len(rows) != len(expected) or found != expected:
                wrong = [id for id in expected if found.get(id) != expected[id]]
                sys.exit(f"error: {run} run: {len(rows)} rows for {len(expected)} documents; groups differ at {wrong[:10]}")
            tasks[run] = (folder / "tasks").read_text().splitlines()
            if len(set(tasks[run])) != 2:
                sys.exit(f"error: {run} run: workers ran in {set(tasks[run])}, not on two executors")
            if run == "retried" and ((folder / "fail").exists() or len(tasks[run]) <= len(tasks["clean"])):
                sys.exit("error: no worker failed and was retried")
            seconds = time.monotonic() - start
            print(f"{run}: the same {len(groups)} groups among {len(rows)} documents, from {len(tasks[run])} workers on 2 executors, in {seconds:.0f} s")


if __name__ == "__main__":
    main()
