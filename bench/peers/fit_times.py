"""Times PySpark's side of bench/fits.ts: python fit_times.py DATA_FOLDER.

Each fit runs twice on cached rows, and the faster run counts. Prints JSON: for each, the seconds and a figure to compare.
"""
import json
import os
import sys
import tempfile
import time

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")

from pyspark.ml import Pipeline
from pyspark.ml.classification import LogisticRegression, RandomForestClassifier
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import CountVectorizer, OneHotEncoder, StringIndexer, VectorAssembler
from pyspark.ml.fpm import FPGrowth
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import SparkSession, functions

warehouse = tempfile.TemporaryDirectory()
settings = {"driver.memory": "3g", "driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1", "ui.enabled": "false",
            "ui.showConsoleProgress": "false", "sql.shuffle.partitions": "2", "sql.warehouse.dir": warehouse.name}
spark = SparkSession.builder.master("local[2]").config(map={f"spark.{k}": v for k, v in settings.items()}).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
results = {}


def read(path, **options):
    return spark.read.csv(os.path.join(sys.argv[1], path), **{"header": True, "inferSchema": True, **options})


def in_memory(frame):
    frame.cache().count()
    return frame


def record(name, fit, figure):
    runs = []
    for _ in range(2):
        started = time.perf_counter()
        fitted = fit()
        runs.append(time.perf_counter() - started)
    results[name] = {"seconds": min(runs), "figure": figure(fitted)}


census = read("adult/adult.csv.gz").repartition(2).cache()
words = [name for name, kind in census.dtypes if kind == "string" and name != "income"]
numbers = [name for name, kind in census.dtypes if kind != "string"]
indexed, encoded = ([f"{word} {form}" for word in words] for form in ["index", "vector"])


def census_with(categories, *encoders):
    stages = [StringIndexer(inputCols=words + ["income"], outputCols=indexed + ["label"]), *encoders,
              VectorAssembler(inputCols=categories + numbers, outputCol="features")]
    return in_memory(Pipeline(stages=stages).fit(census).transform(census).select("label", "features"))


area = BinaryClassificationEvaluator()
wide = census_with(encoded, OneHotEncoder(inputCols=indexed, outputCols=encoded))
regression = LogisticRegression()
grid = ParamGridBuilder().addGrid(regression.regParam, [step / 100 for step in range(1, 11)]).build()
search = CrossValidator(estimator=regression, estimatorParamMaps=grid, evaluator=area, parallelism=2)
record("tuning", lambda: search.fit(wide), lambda model: float(max(model.avgMetrics)))

narrow = census_with(indexed)
forest = RandomForestClassifier(numTrees=100, maxDepth=10, maxBins=64)
record("forest", lambda: forest.fit(narrow), lambda model: area.evaluate(model.transform(narrow)))

lines = read("plants/plants.data.gz", header=False, inferSchema=False, sep="\t", quote="", encoding="ISO-8859-1")
states = lines.selectExpr("slice(split(_c0, ','), 2, 999) AS states").repartition(2)
flags = CountVectorizer(inputCol="states", outputCol="features", binary=True).fit(states)
plants = in_memory(flags.transform(states).select("features"))
record("clusters", lambda: KMeans(k=50, seed=1).fit(plants), lambda model: model.summary.trainingCost)

baskets = in_memory(read("baskets/orders.csv.gz").groupBy("order_id").agg(functions.collect_set("product_id").alias("items")))
record("rules", lambda: FPGrowth(minSupport=0.001, minConfidence=0.4).fit(baskets).associationRules.count(), int)

spark.stop()
print(json.dumps(results))
