# Writes spark-folders.json: the folders that Spark 3.5 makes for awkward values of a partition column.
import json
import pathlib
import tempfile

from pyspark.sql import SparkSession

VALUES = ["Zürich", "日本", "😀", None, "a b", "a/b", "a=b", "100%", "%41", "a+b", "x\ny", "a\u2028b", "NULL", "a*[x]?{y}", "q'\"\\"]

spark = SparkSession.builder.master("local[1]").getOrCreate()
with tempfile.TemporaryDirectory() as root:
    found = []
    for n, value in enumerate(VALUES):
        spark.createDataFrame([(n, value)], "n int, `städte` string").write.partitionBy("städte").parquet(f"{root}/{n}")
        (folder,) = pathlib.Path(f"{root}/{n}").glob("*=*")
        found.append({"value": value, "folder": folder.name})
with open("spark-folders.json", "w") as out:
    print(json.dumps(found, indent=2), file=out)
