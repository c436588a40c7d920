"""Writes trees_and_clusters.json: small made-up data, and what PySpark's trees, KMeans, silhouette and FPGrowth give on it.

    pip install pyspark==4.3.0 numpy && python trees_and_clusters.py
"""
import json
import os
import random
import sys
from pathlib import Path

import pyspark
from pyspark.ml import classification, regression
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.ml.fpm import FPGrowth
from pyspark.sql import SparkSession

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
draw = random.Random(7)


def frame_of(table):
    return spark.createDataFrame(list(zip(*table.values())), list(table))


def by_column(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def plain(value):
    return value.toArray().tolist() if hasattr(value, "toArray") else value


def sample():
    x, y = round(draw.gauss(0, 2), 2), round(draw.uniform(0, 10), 1)
    rare = draw.choice([0, 0, 0, 1, 2, 5]) * 1.0
    few, many = draw.randrange(4), draw.randrange(8)
    signal = x + (y > 6) * 2 - rare / 2 + [1.5, -1, 0, -2][few] + [0, 2, -2, 1, -1, 3, 0, -3][many] / 2
    noisy = signal + draw.gauss(0, 1)
    return {"x": x, "y": y, "rare": rare, "few": "abcd"[few], "many": "klmnopqr"[many],
            "w": round(draw.uniform(0.2, 3), 3), "amount": round(noisy, 3), "two": float(noisy > 0),
            "three": float((noisy > -1) + (noisy > 1.5))}


NUMBERS, MIXED = ["x", "y", "rare"], ["x", "y", "rare", "few_index", "many_index"]
ONE_TREE = {"numTrees": 1, "bootstrap": False}
# With two classes Spark orders categories by a count and Freshet by a share, so those cases have only numbers.
TREES = [
    ("DecisionTreeClassifier", NUMBERS, {"labelCol": "two", "maxDepth": 3}),
    ("DecisionTreeClassifier", NUMBERS, {"labelCol": "two", "maxDepth": 3, "pruneTree": False, "maxBins": 8}),
    ("DecisionTreeClassifier", NUMBERS, {"labelCol": "two", "maxDepth": 2, "thresholds": [0.2, 0.8]}),
    ("DecisionTreeClassifier", MIXED, {"labelCol": "three", "maxDepth": 3, "impurity": "entropy", "minInstancesPerNode": 8}),
    ("DecisionTreeClassifier", ["few_index", "many_index"], {"labelCol": "three", "maxDepth": 2, "weightCol": "w"}),
    ("DecisionTreeClassifier", MIXED, {"labelCol": "three", "weightCol": "w", "minWeightFractionPerNode": 0.08}),
    ("DecisionTreeRegressor", MIXED, {"labelCol": "amount", "maxDepth": 3, "varianceCol": "variance"}),
    ("DecisionTreeRegressor", MIXED, {"labelCol": "amount", "minInfoGain": 0.6, "minInstancesPerNode": 10, "maxBins": 300}),
    ("DecisionTreeRegressor", MIXED, {"labelCol": "amount", "maxDepth": 4, "weightCol": "w", "minInstancesPerNode": 12}),
    ("RandomForestClassifier", MIXED, {"labelCol": "three", "maxDepth": 3, "minInstancesPerNode": 8, **ONE_TREE}),
    ("RandomForestClassifier", NUMBERS, {"labelCol": "two", "maxDepth": 2, "numTrees": 3, "bootstrap": False, "featureSubsetStrategy": "all"}),
    ("RandomForestRegressor", MIXED, {"labelCol": "amount", "maxDepth": 3, **ONE_TREE}),
]
samples = by_column([sample() for _ in range(200)])
indexed = StringIndexer(inputCols=["few", "many"], outputCols=["few_index", "many_index"]).fit(frame_of(samples)).transform(frame_of(samples))


def tree_case(name, features, params):
    rows = VectorAssembler(inputCols=features, outputCol="features").transform(indexed)
    estimator = getattr(classification if "Classifier" in name else regression, name)()
    model = estimator.fit(rows, {estimator.getParam(key): value for key, value in {**params, "leafCol": "leaf"}.items()})
    scored = model.transform(rows)
    added = [column for column in scored.columns if column not in rows.columns]
    return {"estimator": name, "features": features, "params": params,
            "text": model.toDebugString.rstrip().split("\n")[1:],
            "importances": plain(model.featureImportances),
            "firstRows": by_column([{column: plain(row[column]) for column in added} for row in scored.take(12)])}


def point(cluster):
    centre = [(9, 0, 1), (0, 8, 0), (-6, -6, 7)][cluster]
    return {**{axis: round(draw.gauss(mean, 1), 2) for axis, mean in zip("abc", centre)},
            "w": round(draw.uniform(0.2, 3), 2), "group": draw.choice([cluster, cluster, 5])}


# The clusters lie far apart, so every seed finds the same ones. The last point is alone in its group.
# Spark reports the cost before the last move of the centres, so tol is 0.
points = by_column([point(n % 3) for n in range(60)] + [{**point(0), "group": 9}])
vectors = VectorAssembler(inputCols=list("abc"), outputCol="features").transform(frame_of(points))


def kmeans_case(params):
    model = KMeans(k=3, seed=1, initSteps=5, tol=0.0, **params).fit(vectors)
    clusters = sorted(zip((centre.tolist() for centre in model.clusterCenters()), model.summary.clusterSizes))
    return {"params": params, "centres": [centre for centre, _ in clusters], "sizes": [size for _, size in clusters],
            "cost": model.summary.trainingCost}


def silhouette_case(params):
    return {"params": params, "value": ClusteringEvaluator(predictionCol="group", **params).evaluate(vectors)}


def basket():
    items = {item for item, chance in zip("abcdefg", [0.7, 0.5, 0.4, 0.3, 0.3, 0.2, 0.05]) if draw.random() < chance}
    return sorted(items | ({"c"} if "f" in items else set()))


baskets = [basket() for _ in range(40)] + [[], None]
basket_frame = spark.createDataFrame([(items,) for items in baskets], "items array<string>")


def pattern_case(params):
    model = FPGrowth(**params).fit(basket_frame)
    return {"params": params,
            "itemsets": sorted([sorted(row["items"]), row.freq] for row in model.freqItemsets.collect()),
            "rules": sorted([sorted(row[0]), *row[1:]] for row in model.associationRules.collect()),
            "predictions": [sorted(row.prediction) for row in model.transform(basket_frame).collect()]}


answers = {
    "spark": pyspark.__version__,
    "samples": samples,
    "trees": [tree_case(*case) for case in TREES],
    "points": points,
    "kmeans": [kmeans_case(params) for params in [{}, {"weightCol": "w"}, {"distanceMeasure": "cosine"},
                                                  {"distanceMeasure": "cosine", "weightCol": "w"}]],
    "silhouettes": [silhouette_case(params) for params in [{}, {"weightCol": "w"}, {"distanceMeasure": "cosine"},
                                                           {"distanceMeasure": "cosine", "weightCol": "w"}]],
    "baskets": baskets,
    "patterns": [pattern_case(params) for params in [{}, {"minSupport": 0.1, "minConfidence": 0.6}]],
}
Path(__file__).with_suffix(".json").write_text(json.dumps(answers) + "\n")
