"""The learning benchmark on River. Arguments: FLIGHTS.csv OUTPUT_FOLDER. It prints the seconds of its loop, as JSON."""
import csv
import json
import os
import pickle
import sys
import time
from datetime import datetime

from river import linear_model, optim

RATE = 0.03
# River has no checkpoints, so the model is pickled this often.
ROWS_PER_SAVE = 50_000

source, folder = sys.argv[1:]
model = linear_model.LogisticRegression(optimizer=optim.SGD(RATE), intercept_lr=RATE)


def save(scores):
    scores.flush()
    with open(f"{folder}/model.pickle", "wb") as file:
        pickle.dump(model, file)
        os.fsync(file.fileno())


started = time.perf_counter()
with open(source, newline="") as lines, open(f"{folder}/river.csv", "w") as scores:
    next(lines)
    scores.write("score\n")
    for count, (date, delay, distance, origin, destination) in enumerate(csv.reader(lines), 1):
        when = datetime.fromisoformat(date)
        # A dictionary of indicators is River's fastest way with categories.
        features = {"o" + origin: 1.0, "d" + destination: 1.0, when.hour: 1.0, -when.isoweekday(): 1.0, "miles": int(distance) / 1000}
        scores.write(f"{model.predict_proba_one(features)[True]:.6f}\n")
        model.learn_one(features, int(delay) >= 15)
        if count % ROWS_PER_SAVE == 0:
            save(scores)
print(json.dumps({"seconds": time.perf_counter() - started}))
