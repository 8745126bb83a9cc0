"""Finds near-duplicate documents on Spark. README.md, beside this file, says how to submit it."""

import argparse
import shlex

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

# As in the crate's Dedup: all pairs of a bucket up to this size, and a sample of a larger one.
MOST_FOR_ALL_PAIRS = 257
NEIGHBOURS = 4


def sketch(spark: SparkSession, path: str, worker: list[str], partitions: int) -> DataFrame:
    """Each document's id, band keys and shingles, from the Rust worker."""
    lines = spark.sparkContext.textFile(path, partitions)
    # A worker that exits with an error fails its task, which Spark then runs again.
    sketched = lines.pipe(shlex.join(worker), checkCode=True)
    schema = "id string, keys array<long>, set array<long>"
    documents = spark.read.json(sketched, schema, mode="FAILFAST").persist(StorageLevel.DISK_ONLY)
    if repeated := documents.groupBy("id").count().where("count > 1").first():
        raise SystemExit(f"error: {path}: {repeated['count']} documents have the id {repeated.id!r}")
    return documents


def candidates(documents: DataFrame) -> DataFrame:
    """The pairs (a, b) worth comparing. Only ids and keys are shuffled."""
    fingerprint = F.struct(F.xxhash64("set").alias("set"), F.xxhash64("keys").alias("keys"))
    brief = documents.where("size(set) > 0").select("id", "keys", F.size("set").alias("size"), fingerprint.alias("print"))
    # Exact copies are paired with the first of them, and crowd no bucket.
    brief = brief.join(brief.groupBy("print").agg(F.min("id").alias("first")), "print")
    copies = brief.select("id", "first")

    bands = brief.where("id = first").select("id", "size", "keys", F.posexplode("keys").alias("band", "key"))
    bands = bands.selectExpr("id", "size", "key", "keys[(band + 1) % size(keys)] as next_key")
    buckets = bands.groupBy("key").agg(F.count("*").alias("members"), F.min(F.struct("size", "id")).id.alias("smallest"))
    bands = bands.join(buckets.where("members > 1"), "key").checkpoint()

    small = bands.where(F.col("members") <= MOST_FOR_ALL_PAIRS)
    pairs = small.alias("a").join(small.alias("b"), "key").select("a.id", "b.id")
    line = Window.partitionBy("key").orderBy("next_key", "id")
    others = F.array("smallest", *(F.lag("id", back + 1).over(line) for back in range(NEIGHBOURS)))
    crowded = bands.where(F.col("members") > MOST_FOR_ALL_PAIRS).withColumn("others", others)
    return edges(copies.union(pairs).union(crowded.select("id", F.explode("others"))))


def edges(pairs: DataFrame) -> DataFrame:
    """Each pair of different ids once, as (a, b) with a above b."""
    return pairs.toDF("x", "y").where("x != y").selectExpr("greatest(x, y) as a", "least(x, y) as b").distinct()


def check(pairs: DataFrame, documents: DataFrame, threshold: float) -> DataFrame:
    """The pairs whose exact Jaccard similarity reaches the threshold."""
    for side in "ab":
        pairs = pairs.join(documents.selectExpr(f"id as {side}", f"set as set_{side}"), side)
    shared = F.size(F.array_intersect("set_a", "set_b"))
    return pairs.where(shared / (F.size("set_a") + F.size("set_b") - shared) >= threshold).select("a", "b")


def connect(links: DataFrame) -> DataFrame:
    """Rewires the links until each group is a star (a, b) around its least id, b."""
    while True:
        links = links.checkpoint()
        # Stars are all that is left when no id has two lower neighbours, or both a lower and a higher.
        ends = links.select("a").union(links.select("b").distinct())
        if ends.groupBy("a").count().where("count > 1").isEmpty():
            return links
        # Each id hands its higher neighbours to its least neighbour, and then its lower ones.
        least = links.groupBy("a").agg(F.min("b").alias("least")).withColumnRenamed("a", "b")
        links = edges(links.join(least, "b", "left").select("a", F.coalesce("least", "b")))
        least = links.groupBy("a").agg(F.min("b").alias("least"))
        links = edges(links.join(least, "a").select("b", "least").union(least))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the worker.", allow_abbrev=False)
    parser.add_argument("input", help="JSON Lines in UTF-8: a file, a folder or a glob")
    parser.add_argument("output", help="a new folder, for JSON Lines of {id, representative}")
    parser.add_argument("--checkpoints", required=True, help="a scratch folder that all executors reach")
    parser.add_argument("--worker", default="./spark", help="the worker's path on the executors")
    parser.add_argument("--threshold", type=float, default=0.8)
    parser.add_argument("--partitions", type=int, default=8, help="the least number of input tasks")
    arguments, options = parser.parse_known_args()

    with SparkSession.builder.appName("randsketch dedup").getOrCreate() as spark:
        spark.sparkContext.setCheckpointDir(arguments.checkpoints)
        # A broadcast join would gather one of its sides on the driver.
        spark.conf.set("spark.sql.autoBroadcastJoinThreshold", -1)
        worker = [arguments.worker, "--threshold", repr(arguments.threshold), *options]
        documents = sketch(spark, arguments.input, worker, arguments.partitions)
        stars = connect(check(candidates(documents), documents, arguments.threshold))
        groups = documents.join(stars, documents.id == stars.a, "left")
        groups.select("id", F.coalesce("b", "id").alias("representative")).write.json(arguments.output)


if __name__ == "__main__":
    main()
