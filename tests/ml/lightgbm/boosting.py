"""Writes boosting.json: LightGBM's answers on a small table, for histogram-boosting.test.ts.

    pip install lightgbm==4.7.0 pandas && python -B boosting.py

Each feature has few values, so both libraries give each its own bin, and nothing in a fit is random.
"""
import json
import random
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

draw = random.Random(3)
ROWS = []
for _ in range(400):
    a, b, kind = draw.randint(1, 12), draw.randint(1, 20) / 4, draw.choice(["x", "y", "z"])
    gappy = None if draw.random() < 0.2 else draw.randint(1, 9)
    signal = a * b / 15 + {"x": 0, "y": 1.5, "z": -1}[kind] + (1.2 if gappy is None else -gappy / 5)
    amount = round(signal + draw.gauss(0, 0.7), 3)
    ROWS.append([a, b, kind, gappy, amount, int(amount > 1), int(amount > 0) + int(amount > 2), round(draw.uniform(0.5, 4), 3)])

table = pd.DataFrame(ROWS, columns=["a", "b", "kind", "gappy", "amount", "high", "grade", "weight"])
features = table[["a", "b", "kind", "gappy"]].astype({"kind": "category"})
SHARED = {"maxIter": 6, "stepSize": 0.3, "maxLeaves": 7, "minInstancesPerNode": 1, "regParam": 2}
CASES = {
    "a number": ({"objective": "l2"}, {"labelCol": "amount", "minInstancesPerNode": 15, "regParam": 0}),
    "a number, with limits on depth and gain": ({"objective": "l2"}, {"labelCol": "amount", "maxDepth": 3, "minInfoGain": 12}),
    "two classes": ({"objective": "binary"}, {"labelCol": "high"}),
    "two classes, with weights": ({"objective": "binary"}, {"labelCol": "high", "weightCol": "weight"}),
    "three classes, in shallow trees": ({"objective": "multiclass", "num_class": 3}, {"labelCol": "grade", "maxDepth": 2}),
    "three classes": ({"objective": "multiclass", "num_class": 3}, {"labelCol": "grade"}),
}
NAMES = {
    "stepSize": "learning_rate",
    "maxLeaves": "num_leaves",
    "maxDepth": "max_depth",
    "minInstancesPerNode": "min_data_in_leaf",
    "minInfoGain": "min_gain_to_split",
    "regParam": "lambda_l2",
}
JUDGED = 25

cases = {}
for name, (goal, own) in CASES.items():
    params = SHARED | own
    settings = {NAMES[key]: value for key, value in params.items() if key in NAMES}
    weights = table.weight / table.weight.mean() if "weightCol" in params else None
    rows = lightgbm.Dataset(features, table[params["labelCol"]], weight=weights)
    model = lightgbm.train(goal | settings | {"min_data_in_bin": 1, "verbose": -1}, rows, params["maxIter"])
    gains = model.feature_importance("gain")
    answers = {
        "predictions": model.predict(features[:JUDGED]),
        "importances": gains / gains.sum(),
    }
    # A small node lacks some values, and the libraries send those different ways. That moves contributions, and no training row.
    if params.get("maxDepth") == 2:
        answers["contributions"] = model.predict(features[:JUDGED], pred_contrib=True)
    cases[name] = {"params": params} | {key: np.round(value, 7).tolist() for key, value in answers.items()}

Path(__file__).with_suffix(".json").write_text(json.dumps({"rows": ROWS, "cases": cases}, separators=(",", ":")) + "\n")
