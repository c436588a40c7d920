"""Writes supervised.json: small made-up data, and what PySpark's boosting, naive Bayes, perceptron, one-vs-rest,
generalized linear and survival models give on it.

    pip install pyspark==4.3.0 numpy && python supervised.py
"""
import json
import math
import os
import sys
from pathlib import Path

import numpy
import pyspark
from pyspark.ml import classification, regression
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.sql import SparkSession

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
settings = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.sql.shuffle.partitions": "1"}
spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
spark.sparkContext.setLogLevel("ERROR")
draw = numpy.random.default_rng(11)


def sample():
    x, y, few = round(draw.normal(), 2), round(draw.uniform(0, 10), 1), int(draw.integers(4))
    rare = float(draw.choice([0, 0, 0, 1, 2, 5]))
    signal = x + y / 4 - rare / 3 + [1, -1, 0, -2][few] / 2 - 0.6
    noisy, mean, trials = signal + draw.normal(0, 0.8), math.exp(1.2 + signal / 5), int(draw.integers(1, 9))
    three, life = (noisy > -0.5) + (noisy > 0.7) * 1.0, mean * draw.weibull(1.6)
    counts = {f"count{j}": float(draw.poisson(0.4 + (j == three) + j / 5)) for j in range(4)}
    return {"x": x, "y": y, "rare": rare, "few": "abcd"[few], "w": round(draw.uniform(0.2, 3), 3), **counts,
            **{name.replace("count", "flag"): float(count > 0) for name, count in counts.items()},
            "amount": round(noisy, 3), "two": float(noisy > 0), "three": float(three), "held": bool(draw.random() < 0.3),
            "trials": float(trials), "share": draw.binomial(trials, 1 / (1 + math.exp(-signal))) / trials,
            "events": float(draw.poisson(mean)), "size": round(draw.gamma(6, mean / 6), 3),
            "claims": round(float(draw.gamma(2, 1, draw.poisson(mean / 2)).sum()), 3), "shift": round(draw.uniform(0, 0.3), 2),
            "time": round(min(life, 5) + 0.001, 3), "censor": float(life < 5)}


def plain(value):
    return value.toArray().tolist() if hasattr(value, "toArray") else value


samples = [sample() for _ in range(240)]
frame = spark.createDataFrame([tuple(row.values()) for row in samples], list(samples[0]))
indexed = StringIndexer(inputCol="few", outputCol="few_index").fit(frame).transform(frame).localCheckpoint()
NUMBERS, MIXED = ["x", "y", "rare"], ["x", "y", "rare", "few_index"]
COUNTS, FLAGS = ([f"{kind}{j}" for j in range(4)] for kind in ["count", "flag"])


def build(name, params):
    ready = {"classifier": lambda given: build(*given), "initialWeights": Vectors.dense}
    kind = getattr(classification, name, None) or getattr(regression, name)
    return kind(**{key: ready.get(key, lambda same: same)(value) for key, value in params.items()})


def case(name, features, params, attributes=(), more=lambda model, rows: {}):
    rows = VectorAssembler(inputCols=features, outputCol="features").transform(indexed)
    model = build(name, params).fit(rows)
    scored = model.transform(rows)
    added = [column for column in scored.columns if column not in rows.columns]
    first = scored.select(added).take(8)
    return {"estimator": name, "features": features, "params": params,
            "model": {attribute: plain(getattr(model, attribute)) for attribute in attributes},
            "firstRows": {column: [plain(row[column]) for row in first] for column in added}, **more(model, rows)}


def boosting(name, features, params):
    def losses(model, rows):
        loss = [params.get("lossType", "squared")] if name == "GBTRegressor" else []
        return {"losses": list(model.evaluateEachIteration(rows, *loss))}
    # In a node of few rows, two features can part them alike, and rounding would choose between them.
    params = {"maxDepth": 3, "maxIter": 6, "minInstancesPerNode": 12, **params}
    return case(name, features, params, ["treeWeights", "featureImportances"], losses)


def bayes(kind, features, params):
    return case("NaiveBayes", features, {"modelType": kind, "labelCol": "three", **params},
                ["pi", "theta"] + ["sigma"] * (kind == "gaussian"))


def perceptron(layers, params, attributes):
    count = sum((inputs + 1) * outputs for inputs, outputs in zip(layers, layers[1:]))
    # With one block, Spark's mean of the blocks' means is the mean over the rows.
    params = {"layers": layers, "initialWeights": draw.normal(0, 0.5, count).round(2).tolist(), "blockSize": 1000, **params}
    return case("MultilayerPerceptronClassifier", NUMBERS, params, attributes,
                lambda model, rows: {"firstObjective": model.summary().objectiveHistory[0]})


def generalized(params):
    def summary(model, rows):
        names = ["coefficientStandardErrors", "tValues", "pValues", "deviance", "nullDeviance", "dispersion", "rank",
                 "numInstances", "degreesOfFreedom", "residualDegreeOfFreedom", "residualDegreeOfFreedomNull"]
        names += ["aic"] * (params.get("family") != "tweedie")
        residuals = {kind: [row[0] for row in model.summary.residuals(kind).take(4)]
                     for kind in ["deviance", "pearson", "working", "response"]}
        return {"summary": {name: getattr(model.summary, name) for name in names}, "residuals": residuals}
    return case("GeneralizedLinearRegression", NUMBERS, {"tol": 1e-9, "maxIter": 60, **params}, ["coefficients", "intercept"], summary)


def survival(params):
    return case("AFTSurvivalRegression", NUMBERS, {"labelCol": "time", "tol": 1e-13, "maxIter": 500, **params},
                ["coefficients", "intercept", "scale"])


CONVERGED = {"tol": 1e-13, "maxIter": 500}
LINKS = [("gaussian", "size", ["identity", "log", "inverse"]), ("binomial", "two", ["logit", "probit", "cloglog"]),
         ("poisson", "events", ["log", "identity", "sqrt"]), ("gamma", "size", ["inverse", "identity", "log"])]
cases = [
    boosting("GBTClassifier", MIXED, {"labelCol": "two", "maxDepth": 2, "leafCol": "leaves"}),
    boosting("GBTClassifier", MIXED, {"labelCol": "two", "weightCol": "w", "stepSize": 0.3}),
    boosting("GBTClassifier", MIXED, {"labelCol": "two", "maxDepth": 1, "maxIter": 30, "stepSize": 0.2, "validationIndicatorCol": "held"}),
    boosting("GBTRegressor", MIXED, {"labelCol": "amount", "leafCol": "leaves"}),
    boosting("GBTRegressor", MIXED, {"labelCol": "amount", "lossType": "absolute", "weightCol": "w"}),
    boosting("GBTRegressor", NUMBERS, {"labelCol": "amount", "maxDepth": 2, "maxIter": 30, "validationIndicatorCol": "held",
                                       "validationTol": 0.005, "weightCol": "w", "minWeightFractionPerNode": 0.15}),
    *(bayes(kind, features, params)
      for kind, features in [("multinomial", COUNTS), ("complement", COUNTS), ("bernoulli", FLAGS), ("gaussian", NUMBERS)]
      for params in [{}, {"weightCol": "w", "smoothing": 0.3, "thresholds": [0.2, 0.3, 0.5]}]),
    perceptron([3, 5, 3], {"labelCol": "three", "solver": "gd", "maxIter": 25, "stepSize": 0.4}, ["weights"]),
    perceptron([3, 6, 4, 2], {"labelCol": "two", "solver": "gd", "maxIter": 60, "tol": 0.001}, ["weights"]),
    # With no hidden layer there is one optimum, whatever path L-BFGS takes.
    perceptron([3, 3], {"labelCol": "three", **CONVERGED}, []),
    case("OneVsRest", NUMBERS, {"labelCol": "three", "classifier": ["LogisticRegression", {"regParam": 0.05, **CONVERGED}]}),
    case("OneVsRest", NUMBERS, {"labelCol": "three", "weightCol": "w",
                                "classifier": ["GBTClassifier", {"maxIter": 3, "maxDepth": 2, "minInstancesPerNode": 12}]}),
    *(generalized({"family": family, "labelCol": label, "link": link}) for family, label, links in LINKS for link in links),
    generalized({"labelCol": "amount", "regParam": 0.3, "weightCol": "w", "offsetCol": "shift"}),
    generalized({"labelCol": "amount", "fitIntercept": False}),
    generalized({"family": "binomial", "labelCol": "share", "weightCol": "trials", "offsetCol": "shift"}),
    generalized({"family": "poisson", "labelCol": "events", "offsetCol": "shift", "weightCol": "w", "linkPredictionCol": "eta"}),
    generalized({"family": "poisson", "labelCol": "events", "regParam": 0.5, "fitIntercept": False}),
    generalized({"family": "gamma", "labelCol": "size", "link": "log", "regParam": 0.2, "weightCol": "w"}),
    generalized({"family": "tweedie", "labelCol": "claims", "variancePower": 1.5}),
    generalized({"family": "tweedie", "labelCol": "claims", "variancePower": 1.2, "linkPower": 0.0, "offsetCol": "shift"}),
    generalized({"family": "tweedie", "labelCol": "events", "variancePower": 1.0}),
    generalized({"family": "tweedie", "labelCol": "size", "variancePower": 3.0, "linkPower": 0.25}),
    survival({"quantilesCol": "quantiles"}),
    survival({"fitIntercept": False, "quantilesCol": "quantiles", "quantileProbabilities": [0.3, 0.6]}),
]
estimators = {one["estimator"]: build(one["estimator"], {}) for one in cases}
answers = {
    "spark": pyspark.__version__,
    "params": {name: {param.name: stage.getOrDefault(param) if stage.isDefined(param) else None for param in stage.params}
               for name, stage in estimators.items()},
    "samples": {name: [row[name] for row in samples] for name in samples[0]},
    "cases": cases,
}
Path(__file__).with_suffix(".json").write_text(json.dumps(answers, allow_nan=False) + "\n")
