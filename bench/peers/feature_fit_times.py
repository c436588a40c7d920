"""PySpark's side of bench/feature-fits.ts."""
from fit_harness import data_file, finish, record
from local_spark import in_memory, read, spark

import numpy as np
from pyspark.ml import Pipeline, feature
from pyspark.ml.evaluation import RegressionEvaluator
from pyspark.ml.recommendation import ALS
from pyspark.ml.stat import ChiSquareTest, Correlation, Summarizer

RATING = "1 + (`user` % 7) * (item % 5) / 12 + (`user` % 3) * (item % 11) / 20 + (id * 7919 % 101) / 100"
NUMBERS = ("MONTH DAY DAY_OF_WEEK SCHEDULED_DEPARTURE DEPARTURE_DELAY TAXI_OUT SCHEDULED_TIME ELAPSED_TIME AIR_TIME DISTANCE "
           "TAXI_IN SCHEDULED_ARRIVAL").split()


def recommender(name, frame, **params):
    ratings = in_memory(frame.repartition(2))
    # Two blocks a side suit two cores better than the default of ten.
    als = ALS(numUserBlocks=2, numItemBlocks=2, seed=1, **params)
    record(name, lambda: als.fit(ratings), lambda model: RegressionEvaluator(labelCol="rating").evaluate(model.transform(ratings)))
    ratings.unpersist()


pairs = spark.range(1_000_000).selectExpr("id", "int(id % 6007) AS user", "int(id * 31 % 3701) AS item")
recommender("explicit", pairs.selectExpr("`user`", "item", f"{RATING} AS rating"))
lines = spark.read.text(data_file("baskets/retail.dat.gz")).selectExpr("int(monotonically_increasing_id()) AS user", "trim(value) AS text")
purchases = lines.selectExpr("`user`", "explode(split(text, ' ')) AS item").selectExpr("`user`", "int(item) AS item", "1.0D AS rating")
recommender("implicit", purchases, implicitPrefs=True, alpha=5.0)

baskets = in_memory(lines.select("text").repartition(2))
for name, counting in {
    "counted": [feature.StopWordsRemover(inputCol="words", outputCol="kept", stopWords=["39", "48"]),
                feature.CountVectorizer(inputCol="kept", outputCol="counts", minDF=2)],
    "hashed": [feature.HashingTF(inputCol="words", outputCol="counts")],
}.items():
    stages = [feature.Tokenizer(inputCol="text", outputCol="words"), *counting, feature.IDF(inputCol="counts", outputCol="features")]
    record(name, lambda: Pipeline(stages=stages).fit(baskets), lambda model: np.sqrt(model.stages[-1].docFreq).sum())

labelled = read("flights2015/flights-sample.csv.gz", inferSchema=False).selectExpr(
    *(f"double({name}) AS {name}" for name in NUMBERS), "double(double(ARRIVAL_DELAY) >= 15) AS label").dropna()
assembled = feature.VectorAssembler(inputCols=NUMBERS, outputCol="features").transform(labelled)
flights, tenth = (in_memory(rows.select("features", "label").repartition(2)) for rows in [assembled, assembled.filter("DAY <= 3")])
expansion = Pipeline(stages=[feature.StandardScaler(inputCol="features", outputCol="scaled", withMean=True),
                             feature.PolynomialExpansion(inputCol="scaled", outputCol="products")]).fit(flights)
products = in_memory(expansion.transform(flights).select("products"))
record("pca", lambda: feature.PCA(inputCol="products", outputCol="out", k=5).fit(products), lambda model: model.explainedVariance.norm(1))
products.unpersist()
for method, rows in [("pearson", flights), ("spearman", tenth)]:
    record(method, lambda: Correlation.corr(rows, "features", method).first()[0], lambda matrix: matrix.toArray().sum())
record("chiSquare", lambda: ChiSquareTest.test(flights, "features", "label").first(), lambda tests: sum(tests.statistics))
selector = feature.UnivariateFeatureSelector(outputCol="kept").setSelectionThreshold(11).setFeatureType("continuous").setLabelType("categorical")
record("selector", lambda: selector.fit(flights), lambda model: sum(2 ** at for at in model.selectedFeatures))
metrics = Summarizer.metrics("mean", "sum", "variance", "std", "count", "numNonZeros", "max", "min", "normL2", "normL1")
record("summary", lambda: flights.select(metrics.summary(flights.features)).first()[0], lambda summary: summary.std.dot(summary.mean))
finish()
