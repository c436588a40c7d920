"""A Spark session on two cores, which ends with the script."""
import atexit
import os
import sys
import tempfile

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")

from pyspark.sql import SparkSession

from fit_harness import data_file

warehouse = tempfile.TemporaryDirectory()
settings = {"driver.memory": "3g", "driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1", "ui.enabled": "false",
            "ui.showConsoleProgress": "false", "sql.shuffle.partitions": "2", "sql.warehouse.dir": warehouse.name}
spark = SparkSession.builder.master("local[2]").config(map={f"spark.{k}": v for k, v in settings.items()}).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
atexit.register(spark.stop)


def read(path, **options):
    return spark.read.csv(data_file(path), **{"header": True, "inferSchema": True, **options})


def in_memory(frame):
    frame.cache().count()
    return frame
