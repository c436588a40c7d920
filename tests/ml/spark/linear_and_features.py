"""Writes linear_and_features.json: PySpark's answers on a small table, for linear-and-features.test.ts.

    pip install pyspark==4.3.0 numpy && python -B linear_and_features.py

A case is a pipeline, as class names with their parameters, and what to read from its last stage and its output.
"""
import json
import math
import os
import random
import sys
from pathlib import Path

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")

import pyspark
from pyspark.ml import Pipeline, classification, evaluation, feature, regression, tuning
from pyspark.ml.linalg import Matrix, Vector
from pyspark.sql import SparkSession

spark = (SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
         .config("spark.driver.host", "127.0.0.1").config("spark.sql.shuffle.partitions", "1")
         .config("spark.sql.ansi.enabled", "false").config("spark.ui.showConsoleProgress", "false").getOrCreate())
spark.sparkContext.setLogLevel("ERROR")

NAN, INF = math.nan, math.inf
SCHEMA = ("town string, x double, big double, level int, flag boolean, same double, gappy double, tally int, "
          "w double, fold int, two double, three double, y double")
draw = random.Random(7)


def make_row(n):
    x, big, level = round(draw.gauss(0, 1), 2), round(draw.gauss(5000, 300)), draw.choice([-1, 0, 0, 2])
    signal = x + (big - 5000) / 400 - level / 2
    return [draw.choice(["Oslo", "Oslo", "Lima", "Bonn", "Agra", "agra"]), x, float(big), level, n % 4 == 0, 3.0,
            draw.choice([None, NAN, 1.5, 2.5, 2.5, 9.0, -1.0]), draw.choice([None, 1, 2, 2, 8]),
            draw.choice([0.5, 1.0, 3.0]), n % 3, float(signal + draw.gauss(0, 1.2) > 0),
            float(min(2, max(0, round(1 + (signal + draw.gauss(0, 1.5)) / 2)))),
            round(10 + 3 * signal + draw.gauss(0, 2) + (25 if n % 20 == 7 else 0), 2)]


ROWS = [make_row(n) for n in range(60)]
# Rows to transform. The last ones have values that the fit has not seen.
KNOWN = ROWS[:6]
STRANGE = ROWS[:3] + [["Rome", 9.0, 1.0, 7, False, 4.0, NAN, None, 1.0, 0, 0.0, 0.0, 0.0],
                      [None, -9.0, 0.0, 5, True, 0.0, None, 3, 1.0, 0, 1.0, 1.0, 0.0]]
frame, known, strange = (spark.createDataFrame(rows, SCHEMA).localCheckpoint() for rows in [ROWS, KNOWN, STRANGE])


def build(name, params):
    module = next(m for m in [feature, classification, regression, evaluation] if hasattr(m, name))
    return getattr(module, name)(**params)


def plain(value):
    if isinstance(value, (Vector, Matrix)):
        return plain(value.toArray().tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"}
    return value


def cell(value):
    """A vector with its form, since show() prints the two differently."""
    if not isinstance(value, Vector):
        return value
    return {"indices": value.indices.tolist() if hasattr(value, "indices") else None, "values": value.values.tolist()}


cases = []


def case(stages, columns=("out",), read=(), on="known", tolerance=1e-9):
    model = Pipeline(stages=[build(*stage) for stage in stages]).fit(frame)
    scored = model.transform(known if on == "known" else strange).select(*columns)
    cases.append({"stages": stages, "on": on, "tolerance": tolerance, "types": dict(scored.dtypes),
                  "model": {name: getattr(model.stages[-1], name) for name in read},
                  "output": [[cell(value) for value in row] for row in scored.collect()]})


def one(name, column, **params):
    return [name, {"inputCol": column, "outputCol": "out", **params}]


def assemble(*columns, **params):
    return ["VectorAssembler", {"inputCols": columns, "outputCol": "features", **params}]


INDEX = ["StringIndexer", {"inputCol": "town", "outputCol": "index"}]
for order in ["frequencyDesc", "frequencyAsc", "alphabetDesc", "alphabetAsc"]:
    case([one("StringIndexer", "town", stringOrderType=order)], read=["labels"])
for column in ["level", "w", "fold"]:
    case([one("StringIndexer", column)], read=["labels"])
for policy in ["skip", "keep"]:
    case([one("StringIndexer", "town", handleInvalid=policy)], on="strange")
    case([assemble("x", "gappy", "tally", handleInvalid=policy)], ["features"], on="strange")
    case([assemble("x", "level", "flag"), one("VectorIndexer", "features", maxCategories=3, handleInvalid=policy)], on="strange")
    case([one("Bucketizer", "gappy", splits=[-INF, 1.5, 2.5, INF], handleInvalid=policy)], on="strange")
case([INDEX, one("IndexToString", "index")])
for last in [True, False]:
    case([INDEX, one("OneHotEncoder", "index", dropLast=last)], read=["categorySizes"])
    case([["SQLTransformer", {"statement": "SELECT abs(level) AS index FROM __THIS__"}],
          one("OneHotEncoder", "index", dropLast=last, handleInvalid="keep")], on="strange")
HOT = [INDEX, ["OneHotEncoder", {"inputCol": "index", "outputCol": "hot", "dropLast": False}]]
WIDE = [*HOT, assemble("hot", "level", "flag", "x")]
case(WIDE, ["features"])
for params in [{}, {"withMean": True}, {"withMean": True, "withStd": False}]:
    case([*HOT, assemble("hot", "big", "same"), one("StandardScaler", "features", **params)], read=["mean", "std"])
for params in [{}, {"min": -1.0, "max": 3.0}]:
    case([assemble("x", "level", "same", "gappy", handleInvalid="keep"), one("MinMaxScaler", "features", **params)],
         read=["originalMin", "originalMax"], on="strange")
case([*WIDE, one("MinMaxScaler", "features")])
for strategy in ["mean", "median", "mode"]:
    case([["Imputer", {"inputCols": ["gappy", "tally"], "outputCols": ["a", "b"], "strategy": strategy}]], ["a", "b"], on="strange")
case([one("Imputer", "gappy", missingValue=2.5)], on="strange")
case([["Bucketizer", {"inputCols": ["x", "level"], "outputCols": ["a", "b"], "splitsArray": [[-5, 0, 5], [-1, 0, 2]]}]], ["a", "b"])
for column, buckets in [("x", 4), ("x", 7), ("level", 5), ("same", 3)]:
    case([one("QuantileDiscretizer", column, numBuckets=buckets, relativeError=0.0)], on="strange")
    cases[-1]["splits"] = build(*cases[-1]["stages"][0]).fit(frame).getSplits()
case([["FeatureHasher", {"inputCols": ["town", "x", "level", "flag", "w"], "categoricalCols": ["level", "w"],
                         "outputCol": "out", "numFeatures": 16}]], on="strange")

FEATURES = assemble("x", "big", "level", "flag", "same")
CONVERGED = {"maxIter": 500, "tol": 1e-14}
PENALTIES = [{}, {"regParam": 0.1}, {"regParam": 0.05, "elasticNetParam": 0.6}, {"regParam": 0.1, "weightCol": "w"},
             {"regParam": 0.05, "elasticNetParam": 0.3, "standardization": False}, {"regParam": 0.1, "fitIntercept": False}]
for params in [*({"labelCol": label, **penalty} for label in ["two", "three"] for penalty in PENALTIES),
               {"labelCol": "two", "regParam": 0.1, "family": "multinomial"},
               {"labelCol": "two", "regParam": 0.1, "threshold": 0.8},
               {"labelCol": "three", "regParam": 0.1, "thresholds": [0.1, 0.8, 0.3]}]:
    case([FEATURES, ["LogisticRegression", {**params, **CONVERGED}]], ["rawPrediction", "probability", "prediction"],
         ["coefficientMatrix", "interceptVector", "numClasses"], tolerance=1e-4)
VARYING = assemble("x", "big", "level", "flag")
for params in [*({"solver": solver, **penalty} for solver in ["normal", "l-bfgs"] for penalty in PENALTIES),
               {"loss": "huber"}, {"loss": "huber", "regParam": 0.1, "epsilon": 2.0, "weightCol": "w"}]:
    case([VARYING, ["LinearRegression", {"labelCol": "y", **params, **CONVERGED}]], ["prediction"],
         ["coefficients", "intercept", "scale"], tolerance=1e-4)

prepared = build(*VARYING).transform(frame).cache()
# Spark only comes near the minimum of the hinge loss, so its objective is a bar to meet.
machines = [{"labelCol": "two", "maxIter": 300, "tol": 1e-10, **params} for params in PENALTIES if "elasticNetParam" not in params]
machines = [[params, build("LinearSVC", params).fit(prepared).summary().objectiveHistory[-1]] for params in machines]

MODELS = {"two": ["LogisticRegression", {"labelCol": "two", "regParam": 0.1, **CONVERGED}],
          "three": ["LogisticRegression", {"labelCol": "three", "regParam": 0.1, **CONVERGED}],
          "y": ["LinearRegression", {"labelCol": "y", "regParam": 0.5}]}
fitted = {label: build(*stage).fit(prepared) for label, stage in MODELS.items()}
CLASS_FIGURES = ("f1 accuracy weightedPrecision weightedRecall weightedTruePositiveRate weightedFalsePositiveRate "
                 "weightedFMeasure truePositiveRateByLabel falsePositiveRateByLabel precisionByLabel recallByLabel "
                 "fMeasureByLabel logLoss hammingLoss").split()
figures = []
for weight in [{}, {"weightCol": "w"}]:
    for name, label, metrics, more in [
        ("BinaryClassificationEvaluator", "two", ["areaUnderROC", "areaUnderPR"], {}),
        ("BinaryClassificationEvaluator", "two", ["areaUnderROC", "areaUnderPR"], {"numBins": 7}),
        ("BinaryClassificationEvaluator", "two", ["areaUnderROC", "areaUnderPR"], {"rawPredictionCol": "prediction"}),
        ("MulticlassClassificationEvaluator", "three", CLASS_FIGURES, {"metricLabel": 2.0, "beta": 0.5}),
        ("RegressionEvaluator", "y", ["rmse", "mse", "r2", "mae", "var"], {}),
        ("RegressionEvaluator", "y", ["r2"], {"throughOrigin": True}),
    ]:
        for metric in metrics:
            params = {"labelCol": label, "metricName": metric, **weight, **more}
            evaluator = build(name, params)
            figures.append([name, params, evaluator.evaluate(fitted[label].transform(prepared)), evaluator.isLargerBetter()])

classes, line = fitted["two"].summary, fitted["y"].summary
summaries = {
    "two": {**{name: getattr(classes, name) for name in ["accuracy", "areaUnderROC", "precisionByLabel", "weightedRecall"]},
            **{name: [list(row) for row in getattr(classes, name).collect()] for name in ["roc", "pr", "fMeasureByThreshold"]}},
    "y": {name: getattr(line, name) for name in ["rootMeanSquaredError", "meanAbsoluteError", "r2", "explainedVariance"]},
}

# The scaler is in the grid, and the penalty is on its output, so a fit that saw held-out rows would give other figures.
scaler = feature.StandardScaler(inputCol="features", outputCol="scaled")
ridge = regression.LinearRegression(featuresCol="scaled", labelCol="y", standardization=False)
grid = tuning.ParamGridBuilder().addGrid(scaler.withStd, [True, False]).addGrid(ridge.regParam, [0.1, 1.0, 10.0]).build()
tuned = tuning.CrossValidator(estimator=Pipeline(stages=[build(*VARYING), scaler, ridge]), estimatorParamMaps=grid,
                              evaluator=evaluation.RegressionEvaluator(labelCol="y"), foldCol="fold").fit(frame)

document = plain({"spark": pyspark.__version__, "schema": SCHEMA, "rows": ROWS, "known": KNOWN, "strange": STRANGE,
                  "cases": cases, "machines": machines, "models": MODELS, "figures": figures, "summaries": summaries,
                  "tuning": {"avgMetrics": tuned.avgMetrics, "stdMetrics": tuned.stdMetrics,
                             "coefficients": tuned.bestModel.stages[-1].coefficients}})
lines = (f"{json.dumps(key)}: " + ("[\n" + ",\n".join(map(json.dumps, value)) + "\n]" if isinstance(value, list) else json.dumps(value))
         for key, value in document.items())
Path(__file__).with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
