"""Finds near-duplicate documents on Spark. README.md, beside this file, says how to submit it."""

import argparse
import json
import shlex
import sys

from pyspark import RDD, StorageLevel
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

# As in the crate's Dedup: a bucket of more distinct sets than this is oversized.
MOST_FOR_ALL_PAIRS = 256


def checked_utf8(text: Column) -> Column:
    """Spark would otherwise replace each bad byte in silence."""
    start = F.substring(F.make_valid_utf8(text), 1, 60)
    message = F.format_string("%s: not valid UTF-8, in the record that starts %s", F.input_file_name(), start)
    return F.when(~F.is_valid_utf8(text), F.raise_error(message)).otherwise(text)


def read_lines(spark: SparkSession, path: str, id_field: str, text_field: str) -> DataFrame:
    """One JSON line for each document of JSON Lines or Parquet files."""
    lines = spark.read.text(path)
    first = lines.select(F.col("value").cast("binary").substr(1, 4)).first()
    if first is None or first[0] != b"PAR1":
        return lines.select(checked_utf8(F.col("value")))
    table = spark.read.parquet(path)

    def field(name: str) -> Column:
        # A dot leads into a struct, unless a column has that very name.
        column = F.col(f"`{name}`" if name in table.columns else name)
        return checked_utf8(column.cast("string")).alias(name)

    return table.select(F.to_json(F.struct(field(id_field), field(text_field)), {"ignoreNullFields": "false"}))


def through(worker: list[str], lines: RDD, schema: str, spark: SparkSession) -> DataFrame:
    """What the Rust worker makes of each partition. If it exits with an error, Spark runs its task again."""
    answers = lines.pipe(shlex.join(worker), checkCode=True)
    return spark.read.json(answers, schema, mode="FAILFAST").persist(StorageLevel.DISK_ONLY)


def sketch(lines: DataFrame, worker: list[str], partitions: int) -> DataFrame:
    """Each document's id, band keys and shingles."""
    if lines.rdd.getNumPartitions() < partitions:
        lines = lines.repartition(partitions)
    schema = "id string, keys array<long>, set array<long>"
    documents = through(worker, lines.rdd.map(lambda row: row[0]), schema, lines.sparkSession)
    if repeated := documents.groupBy("id").count().where("count > 1").first():
        raise SystemExit(f"error: {repeated['count']} documents have the id {repeated.id!r}")
    return documents


def candidates(documents: DataFrame) -> tuple[DataFrame, DataFrame]:
    """The pairs (a, b) worth comparing, and the (id, key) of the oversized buckets. Only ids and keys are shuffled."""
    fingerprint = F.struct(F.xxhash64("set").alias("set"), F.xxhash64("keys").alias("keys"))
    brief = documents.where("size(set) > 0").select("id", "keys", fingerprint.alias("print"))
    # Exact copies are paired with the first of them, and fill no bucket.
    brief = brief.join(brief.groupBy("print").agg(F.min("id").alias("first")), "print")
    copies = brief.select("id", "first")

    bands = brief.where("id = first").select("id", F.explode("keys").alias("key"))
    bands = bands.join(bands.groupBy("key").count().where("count > 1"), "key").checkpoint()
    small = bands.where(F.col("count") <= MOST_FOR_ALL_PAIRS)
    pairs = small.alias("a").join(small.alias("b"), "key").select("a.id", "b.id")
    return edges(copies.union(pairs)), bands.where(F.col("count") > MOST_FOR_ALL_PAIRS).select("id", "key")


def link_oversized(buckets: DataFrame, documents: DataFrame, worker: list[str], partitions: int) -> DataFrame:
    """The links (a, b) within oversized buckets. Those that overlap go to one worker, which joins them as Dedup does."""
    least = buckets.groupBy("id").agg(F.min("key").alias("least"))
    stars = connect(edges(buckets.join(least, "id").select("key", "least")))
    unions = least.join(stars, least.least == stars.a, "left").select("id", F.coalesce("b", "least").alias("union"))
    sets = unions.join(documents, "id").repartition(partitions, "union").sortWithinPartitions("id")
    lines = sets.rdd.map(lambda row: json.dumps([row.id, row.set]))
    found = through([*worker, "--link"], lines, "a string, b string, uncovered long", documents.sparkSession)
    if uncovered := found.agg(F.sum("uncovered")).first()[0]:
        print(f"warning: the miss rate does not cover {uncovered} documents; raise --budget", file=sys.stderr)
    return edges(found.select("a", "b"))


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
    parser.add_argument("input", help="JSON Lines in UTF-8, or Parquet: a file, a folder or a glob")
    parser.add_argument("output", help="a new folder, for JSON Lines of {id, representative}")
    parser.add_argument("--checkpoints", required=True, help="a scratch folder that all executors reach")
    parser.add_argument("--worker", default="./spark", help="the worker's path on the executors")
    parser.add_argument("--threshold", type=float, default=0.8)
    parser.add_argument("--text-field", default="text")
    parser.add_argument("--id-field", default="id")
    parser.add_argument("--partitions", type=int, default=8, help="the least number of workers")
    arguments, options = parser.parse_known_args()

    with SparkSession.builder.appName("randsketch dedup").getOrCreate() as spark:
        spark.sparkContext.setCheckpointDir(arguments.checkpoints)
        # A broadcast join would gather one of its sides on the driver.
        spark.conf.set("spark.sql.autoBroadcastJoinThreshold", -1)
        worker = [arguments.worker, "--threshold", repr(arguments.threshold), *options]
        worker += ["--text-field", arguments.text_field, "--id-field", arguments.id_field]
        lines = read_lines(spark, arguments.input, arguments.id_field, arguments.text_field)
        documents = sketch(lines, worker, arguments.partitions)
        pairs, oversized = candidates(documents)
        links = check(pairs, documents, arguments.threshold)
        if not oversized.isEmpty():
            links = edges(links.union(link_oversized(oversized, documents, worker, arguments.partitions)))
        stars = connect(links)
        groups = documents.join(stars, documents.id == stars.a, "left")
        groups.select("id", F.coalesce("b", "id").alias("representative")).write.json(arguments.output)


if __name__ == "__main__":
    main()
