"""LightGBM's side of the boosting benchmark, on one thread. DATA_FOLDER has fits.json, and a Parquet file for each fit."""
import json

import lightgbm
import pandas as pd
from sklearn.metrics import log_loss, root_mean_squared_error

from fit_harness import data_file, finish, record

with open(data_file("fits.json")) as file:
    plan = json.load(file)
ours = plan["settings"]
settings = {
    "learning_rate": ours["stepSize"],
    "num_leaves": ours["maxLeaves"],
    "max_bin": ours["maxBins"],
    "min_data_in_leaf": ours["minInstancesPerNode"],
    "lambda_l2": ours["regParam"],
    "feature_fraction": ours["featureFraction"],
    "feature_fraction_bynode": ours["nodeFeatureFraction"],
    "num_threads": 1,
    "verbose": -1,
}

for name, classes in plan["classes"].items():
    rows = pd.read_parquet(data_file(f"{name}.parquet"))
    features = rows.drop(columns=["label", "held"])
    features = features.astype({column: "category" for column in features.select_dtypes(exclude="number")})
    train, labels = features[~rows.held], rows.label[~rows.held]
    goal = {0: {"objective": "l2"}, 2: {"objective": "binary"}}.get(classes, {"objective": "multiclass", "num_class": classes})
    loss = log_loss if classes else root_mean_squared_error
    record(
        name,
        lambda: lightgbm.train(settings | goal, lightgbm.Dataset(train, labels), ours["maxIter"]),
        lambda model: loss(rows.label[rows.held], model.predict(features[rows.held], num_threads=1)),
    )
finish()
