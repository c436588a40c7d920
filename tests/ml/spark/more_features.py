"""Writes more_features.json: PySpark's answers on a small table, for more-features.test.ts.

    pip install pyspark==4.3.0 numpy && python -B more_features.py

A case is a pipeline, as class names with their parameters. It is fitted on the first rows, and gives the column "out" for all of them.
"""
import json
import os
import random
import sys
from pathlib import Path

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")

import pyspark
from pyspark.ml import Pipeline, feature, regression
from pyspark.ml.linalg import Vector
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[1]").config(map={
    "spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.driver.host": "127.0.0.1"}).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
draw = random.Random(5)

SCHEMA = "x double, far double, rare double, same double, k string, kind int, w double, label double, y double"
FITTED = 41


def make_row(n):
    x = round(draw.gauss(0, 1 if n < FITTED else 3), 1)
    return [x, float(round(draw.lognormvariate(3, 2))), draw.choice([0.0, 0.0, 0.0, -2.0, 4.0, 5.0]), 3.0, "aaabbc"[n % 6],
            draw.choice([0, 1, 2, None]) if n < FITTED else 7 * (n % 2), draw.choice([0.0, 0.5, 1.0, 3.0]),
            float(x + draw.gauss(0, 1) > 0), round(x + draw.gauss(0, 1), 2)]


ROWS = [make_row(n) for n in range(FITTED + 7)]
vector = lambda *names: ["VectorAssembler", {"inputCols": list(names), "outputCol": "v"}]
NUMBERS = vector("x", "far", "rare", "same")
INDEX = ["StringIndexer", {"inputCol": "k", "outputCol": "index"}]
V = {"inputCol": "v", "outputCol": "out"}
KIND = {"inputCol": "kind", "outputCol": "out", "handleInvalid": "keep"}
ISOTONIC = {"predictionCol": "out", "featuresCol": "x"}
CASES = [
    [NUMBERS, ["RobustScaler", V]],
    [NUMBERS, ["RobustScaler", {**V, "withCentering": True, "lower": 0.1, "upper": 0.8}]],
    [NUMBERS, ["RobustScaler", {**V, "withCentering": True, "withScaling": False}]],
    [NUMBERS, ["VectorSlicer", {**V, "indices": [2, 0]}]],
    [NUMBERS, ["VectorSlicer", {**V, "indices": [3], "names": ["rare", "far"]}]],
    [vector("x", "rare"), ["Interaction", {"inputCols": ["far", "v", "w"], "outputCol": "out"}]],
    [INDEX, vector("x", "rare"), ["Interaction", {"inputCols": ["index", "v"], "outputCol": "out"}]],
    [INDEX, vector("rare", "index"), ["Interaction", {"inputCols": ["v", "index"], "outputCol": "out"}]],
    [["TargetEncoder", KIND]],
    [["TargetEncoder", {**KIND, "smoothing": 4.0}]],
    [INDEX, ["TargetEncoder", {"inputCols": ["kind", "index"], "outputCols": ["other", "out"], "labelCol": "y",
                               "targetType": "continuous", "smoothing": 2.5, "handleInvalid": "keep"}]],
    [["IsotonicRegression", ISOTONIC]],
    [["IsotonicRegression", {**ISOTONIC, "labelCol": "y", "weightCol": "w"}]],
    [vector("x", "far"), ["IsotonicRegression", {**ISOTONIC, "featuresCol": "v", "featureIndex": 1, "labelCol": "y", "isotonic": False}]],
]


def plain(value):
    return value.toArray().tolist() if isinstance(value, Vector) else value


def answer(stages):
    kinds = [getattr(feature, name, None) or getattr(regression, name) for name, _ in stages]
    model = Pipeline(stages=[kind(**params) for kind, (_, params) in zip(kinds, stages)]).fit(spark.createDataFrame(ROWS[:FITTED], SCHEMA))
    last = model.stages[-1]
    facts = {name: plain(getattr(last, name)) for name in ["median", "range", "boundaries", "predictions"] if hasattr(last, name)}
    return {"stages": stages, "facts": facts, "out": [plain(row.out) for row in model.transform(spark.createDataFrame(ROWS, SCHEMA)).collect()]}


with Path(__file__).with_suffix(".json").open("w") as out:
    head = json.dumps({"spark": pyspark.__version__, "schema": SCHEMA, "fitted": FITTED, "rows": ROWS})
    out.write(head[:-1] + ', "cases": [\n' + ",\n".join(json.dumps(answer(stages)) for stages in CASES) + "\n]}\n")
