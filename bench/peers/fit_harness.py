"""What the peers' sides of the fit benchmarks share. Each script is run as: python SCRIPT DATA_FOLDER.

Each fit runs twice on rows in memory, and the faster run counts. `finish` prints JSON: for each, the seconds and a figure to compare.
"""
import json
import os
import sys
import time

results = {}


def data_file(path):
    return os.path.join(sys.argv[1], path)


def record(name, fit, figure):
    runs = []
    for _ in range(2):
        started = time.perf_counter()
        fitted = fit()
        runs.append(time.perf_counter() - started)
    results[name] = {"seconds": min(runs), "figure": float(figure(fitted))}


def finish():
    print(json.dumps(results))
