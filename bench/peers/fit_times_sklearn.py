"""Times scikit-learn's side of bench/fits.ts, on arrays that are ready for it."""
import gzip
import os

os.environ.update(OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")

import numpy
import pandas
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import MultiLabelBinarizer, OrdinalEncoder, scale

from fit_harness import data_file, finish, record

census = pandas.read_csv(data_file("adult/adult.csv.gz"))
rich = pandas.factorize(census.pop("income"))[0]
numbers = census.select_dtypes("number")
wide = scale(pandas.get_dummies(census).to_numpy(float))
narrow = numpy.c_[OrdinalEncoder().fit_transform(census.drop(columns=numbers.columns)), numbers]


def area(model):
    return roc_auc_score(rich, model.predict_proba(narrow)[:, 1])


# C weighs the sum of the losses over a fold's training rows, where regParam weighs the penalty against their mean.
fold_rows = len(rich) * 2 / 3
grid = {"C": [1 / (step / 100 * fold_rows) for step in range(1, 11)]}
search = GridSearchCV(LogisticRegression(tol=1e-6), grid, cv=3, scoring="roc_auc", n_jobs=2)
record("tuning", lambda: search.fit(wide, rich), lambda model: model.best_score_)
record("forest", lambda: RandomForestClassifier(100, max_depth=10, n_jobs=2).fit(narrow, rich), area)
boosting = HistGradientBoostingClassifier(max_iter=20, max_depth=5, max_bins=64, early_stopping=False)
record("boosting", lambda: boosting.fit(narrow, rich), area)

with gzip.open(data_file("plants/plants.data.gz"), "rt", encoding="latin1") as lines:
    plants = MultiLabelBinarizer().fit_transform([line.strip().split(",")[1:] for line in lines]).astype(float)
record("clusters", lambda: KMeans(50, n_init=1, max_iter=20, random_state=1).fit(plants), lambda model: model.inertia_)

finish()
