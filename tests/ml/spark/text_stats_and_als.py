"""Writes text_stats_and_als.json: PySpark's answers on small tables, for text-stats-and-als.test.ts.

    pip install pyspark==4.3.0 numpy && python -B text_stats_and_als.py

A case is a pipeline, as class names with their parameters, and what to read from its last stage and its output.
"""
import json
import math
import os
import random
import sys
import tempfile
from pathlib import Path

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")

import numpy as np
import pyspark
from pyspark.ml import Pipeline, feature
from pyspark.ml.evaluation import RankingEvaluator
from pyspark.ml.linalg import Matrix, Vector
from pyspark.ml.recommendation import ALS
from pyspark.ml.stat import ChiSquareTest, Correlation, Summarizer
from pyspark.sql import SparkSession

checkpoints = tempfile.TemporaryDirectory()
spark = SparkSession.builder.master("local[1]").config(map={
    "spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.driver.host": "127.0.0.1",
    "spark.sql.shuffle.partitions": "1"}).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
spark.sparkContext.setCheckpointDir(checkpoints.name)
draw = random.Random(11)

SCHEMA = ("text string, x double, z double, far double, rare double, level double, noise double, same double, "
          "gappy double, w double, kind double, y double")
WORDS = "the The a of tea tea tea jam jam rye rye, oats Öl ÖL don't naïve 42 İz ΟΔΟΣ".split()
ODD_TEXTS = ["", " ", "  two  spaces  ", "tab\tand\nline\x0bfeed", "no\u00a0break 🙂 THE end.", "jam jam jam tea"]


def make_row(n):
    kind, x = n % 3, round(draw.gauss(0, 1), 2)
    text = ODD_TEXTS[n] if n < len(ODD_TEXTS) else " ".join(draw.choices(WORDS, k=draw.randint(1, 9)))
    return [text, x, round(draw.gauss(kind, 1.5) + x, 2), float(round(draw.gauss(5000, 3))), draw.choice([0.0, 0.0, 0.0, -2.0, 4.0]),
            float(kind if draw.random() < 0.5 else draw.randrange(4)), float(draw.randrange(2)), 3.0,
            draw.choice([None, math.nan, 0.5, 2.0]), draw.choice([0.0, 0.5, 1.0, 3.0]), float(kind), round(x + draw.gauss(0, 2), 2)]


ROWS = [make_row(n) for n in range(48)]
SHOWN = 10
frame, shown = (spark.createDataFrame(rows, SCHEMA).localCheckpoint() for rows in [ROWS, ROWS[:SHOWN]])


def plain(value):
    if isinstance(value, (Vector, Matrix)):
        return plain(value.toArray().tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return {"number": str(value).replace("nan", "NaN").replace("inf", "Infinity")} if value != value or value == math.inf else value


def with_form(value):
    if not isinstance(value, Vector):
        return value
    return {"indices": value.indices.tolist() if hasattr(value, "indices") else None, "values": value.values.tolist()}


def fit(stages):
    return Pipeline(stages=[getattr(feature, name)(**params) for name, params in stages]).fit(frame)


def step(name, source, target="out", **params):
    return [name, {"inputCol": source, "outputCol": target, **params}]


def vector(*columns):
    return ["VectorAssembler", {"inputCols": columns, "outputCol": "features"}]


cases = []


def case(*stages, read=(), columns=("out",)):
    model = fit(stages)
    scored = model.transform(shown).select(*columns)
    cases.append({"stages": stages, "types": dict(scored.dtypes), "model": {name: getattr(model.stages[-1], name) for name in read},
                  "output": [[with_form(value) for value in row] for row in scored.collect()]})


SPLIT = step("Tokenizer", "text", "words")
case(step("Tokenizer", "text"))
for params in [{}, {"pattern": "[^a-z]", "minTokenLength": 0}, {"pattern": "(e|a)"}, {"pattern": "(?=[\\se])", "minTokenLength": 0}, {"pattern": "\\S+", "gaps": False},
               {"pattern": "\\w+", "gaps": False, "toLowercase": False, "minTokenLength": 3}]:
    case(step("RegexTokenizer", "text", **params))
for params in [{}, {"caseSensitive": True}, {"stopWords": ["TEA", "öl"]}]:
    case(step("RegexTokenizer", "text", "words", toLowercase=False), step("StopWordsRemover", "words", **params))
for params in [{}, {"numFeatures": 7}, {"numFeatures": 7, "binary": True}]:
    case(SPLIT, step("HashingTF", "words", **params))
for params in [{}, {"vocabSize": 4}, {"minDF": 10.0}, {"minDF": 0.1, "maxDF": 0.3}, {"minTF": 2.0}, {"minTF": 0.3, "binary": True}]:
    case(SPLIT, step("CountVectorizer", "words", **params), read=["vocabulary"])
for params in [{}, {"minDocFreq": 15}]:
    case(SPLIT, step("HashingTF", "words", "counts", numFeatures=16), step("IDF", "counts", **params), read=["idf", "docFreq", "numDocs"])
DENSE, SPARSE = vector("x", "rare", "level"), [SPLIT, step("HashingTF", "words", "features", numFeatures=6)]
case(DENSE, step("IDF", "features"), read=["idf"])
for p in [1.0, 2.0, 3.5, math.inf]:
    case(DENSE, step("Normalizer", "features", p=p))
case(*SPARSE, step("Normalizer", "features"))
for degree in [1, 2, 4]:
    case(DENSE, step("PolynomialExpansion", "features", degree=degree))
case(*SPARSE, step("PolynomialExpansion", "features", degree=3))
case(step("Binarizer", "x"))
case(["Binarizer", {"inputCols": ["gappy", "level"], "outputCols": ["a", "b"], "thresholds": [0.5, -1.0]}], columns=["a", "b"])
for threshold in [0.0, 1.0, -0.5]:
    case(vector("x", "z", "rare", "level", "noise", "w"), step("Binarizer", "features", threshold=threshold))
    case(*SPARSE, step("Binarizer", "features", threshold=threshold))

NUMBERS, CATEGORIES = vector("x", "z", "far", "rare", "level", "noise"), vector("rare", "level", "noise", "w", "same")
for source, types in [(CATEGORIES, ("categorical", "categorical")), (NUMBERS, ("continuous", "categorical")), (NUMBERS, ("continuous", "continuous"))]:
    prepared = fit([source]).transform(frame)
    for mode, threshold in [("numTopFeatures", None), ("numTopFeatures", 3), ("percentile", 0.45), ("fpr", None), ("fpr", 0.5), ("fdr", 0.6), ("fwe", 0.3)]:
        params = {"outputCol": "out", "labelCol": "kind" if types[1] == "categorical" else "y", "selectionMode": mode}
        selector = feature.UnivariateFeatureSelector(**params).setFeatureType(types[0]).setLabelType(types[1])
        params.update(featureType=types[0], labelType=types[1])
        if threshold:
            selector.setSelectionThreshold(threshold)
            params.update(selectionThreshold=threshold)
        model = selector.fit(prepared)
        cases.append({"stages": [source, ["UnivariateFeatureSelector", params]], "types": {"out": "vector"},
                      "model": {"selectedFeatures": sorted(model.selectedFeatures)},
                      "output": [[with_form(row.out)] for row in model.transform(prepared).take(SHOWN)]})

# A component's sign is arbitrary, so each is turned to make its largest entry positive.
for stages in [[NUMBERS], SPARSE]:
    model = fit([*stages, step("PCA", "features", k=3)])
    pc = model.stages[-1].pc.toArray()
    signs = np.sign(pc[np.abs(pc).argmax(axis=0), range(3)])
    cases.append({"stages": [*stages, step("PCA", "features", k=3)], "types": {"out": "vector"},
                  "model": {"pc": (pc * signs).tolist(), "explainedVariance": model.stages[-1].explainedVariance},
                  "output": [[{"indices": None, "values": (row.out.toArray() * signs).tolist()}] for row in model.transform(shown).collect()]})

METRICS = ["mean", "sum", "variance", "std", "count", "numNonZeros", "max", "min", "normL2", "normL1"]
statistics = []
for stages in [[vector("x", "far", "rare", "level", "same")], SPARSE]:
    rows = fit(stages).transform(frame)
    summary = Summarizer.metrics(*METRICS).summary
    statistics.append({
        "stages": stages, "chiSquare": ChiSquareTest.test(rows, "features", "kind").first().asDict(),
        **{method: Correlation.corr(rows, "features", method).first()[0] for method in ["pearson", "spearman"]},
        "summary": rows.select(summary(rows.features)).first()[0].asDict(),
        "weighted": rows.select(summary(rows.features, rows.w)).first()[0].asDict(),
        "byKind": [row[1].asDict() for row in rows.groupBy("kind").agg(summary(rows.features, rows.w)).orderBy("kind").collect()]})

RANKINGS = [[[1, 6, 2, 7, 8, 3, 9, 10, 4, 5], [1, 2, 3, 4, 5]], [[4, 1, 5, 6, 2], [1, 2, 3, 3]], [[1, 2, 3], []], [[], [1]], [[2, 2], [5, 4, 3, 2]]]
ranked = spark.createDataFrame([[[float(item) for item in items] for items in row] for row in RANKINGS], "prediction array<double>, label array<double>")
figures = [[{"metricName": name, "k": k}, RankingEvaluator(metricName=name, k=k).evaluate(ranked)] for k in [1, 3, 12]
           for name in ["meanAveragePrecision", "meanAveragePrecisionAtK", "precisionAtK", "ndcgAtK", "recallAtK"]]

# Factors depend on the seed. With a strong penalty their products do not, once the fit has converged.
RATINGS = [[10 * user, item, float(draw.choice([-1, 0, 1, 1]) + (3 if user % 2 == item % 2 else 0))]
           for user in range(9) for item in range(6) if draw.random() < 0.85]
ratings = spark.createDataFrame(RATINGS, "user int, item int, rating double").localCheckpoint()
pairs = spark.createDataFrame([[10 * user, item] for user in range(10) for item in range(6)], "user int, item int")
factorisations = []
for params in [{"regParam": 0.5}, {"regParam": 0.5, "nonnegative": True}, {"regParam": 0.8, "implicitPrefs": True, "alpha": 2.0},
               {"regParam": 0.3, "implicitPrefs": True, "rank": 1}]:
    params = {"rank": 2, "maxIter": 60, "numUserBlocks": 1, "numItemBlocks": 1, "checkpointInterval": 5, "seed": 1, **params}
    model = ALS(**params).fit(ratings)
    best = {"forUsers": model.recommendForAllUsers(2).orderBy("user"), "forItems": model.recommendForAllItems(2).orderBy("item")}
    factorisations.append({"params": params, "types": [rows.dtypes for rows in [model.transform(pairs), *best.values(), model.userFactors]],
                           "predictions": [row.prediction for row in model.transform(pairs).orderBy("user", "item").collect()],
                           **{name: [row.asDict(True) for row in rows.collect()] for name, rows in best.items()}})

document = plain({"spark": pyspark.__version__, "schema": SCHEMA, "shown": SHOWN, "rows": ROWS, "cases": cases, "statistics": statistics,
                  "rankings": RANKINGS, "figures": figures, "ratings": RATINGS, "factorisations": factorisations})
with Path(__file__).with_suffix(".json").open("w") as out:
    parts = [f'"{key}": ' + ("[\n" + ",\n".join(map(json.dumps, value)) + "\n]" if isinstance(value, list) else json.dumps(value))
             for key, value in document.items()]
    out.write("{\n" + ",\n".join(parts) + "\n}\n")
