"""Times PySpark's side of bench/fits.ts."""
from pyspark.ml import Pipeline
from pyspark.ml.classification import (GBTClassifier, LogisticRegression, MultilayerPerceptronClassifier, NaiveBayes,
                                       OneVsRest, RandomForestClassifier)
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import BinaryClassificationEvaluator, MulticlassClassificationEvaluator, RegressionEvaluator
from pyspark.ml.feature import CountVectorizer, OneHotEncoder, StandardScaler, StringIndexer, VectorAssembler
from pyspark.ml.fpm import FPGrowth
from pyspark.ml.regression import AFTSurvivalRegression, GBTRegressor, GeneralizedLinearRegression
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions

from fit_harness import finish, record
from local_spark import in_memory, read

census = read("adult/adult.csv.gz").repartition(2).cache()
words = [name for name, kind in census.dtypes if kind == "string" and name != "income"]
numbers = [name for name, kind in census.dtypes if kind != "string"]
indexed, encoded = ([f"{word} {form}" for word in words] for form in ["index", "vector"])
encoders = [StringIndexer(inputCols=words + ["income"], outputCols=indexed + ["rich"]),
            OneHotEncoder(inputCols=indexed, outputCols=encoded)]
prepared = Pipeline(stages=encoders).fit(census).transform(census)


def rows_of(label, features, *more):
    """The features leave out whatever was made from the label's column."""
    inputs = [name for name in features if name.split(" ")[0] != label.split(" ")[0]]
    assembled = VectorAssembler(inputCols=inputs, outputCol="features").transform(prepared)
    return in_memory(assembled.withColumnRenamed(label, "label").select("label", "features", *more))


def judged(name, estimator, rows, evaluator):
    record(name, lambda: estimator.fit(rows), lambda model: evaluator.evaluate(model.transform(rows)))


area, accuracy = BinaryClassificationEvaluator(), MulticlassClassificationEvaluator(metricName="accuracy")
hot, plain = encoded + numbers, indexed + numbers
wide, narrow = rows_of("rich", hot), rows_of("rich", plain)
scaler = StandardScaler(inputCol="features", outputCol="scaled", withMean=True).fit(narrow)
scaled = in_memory(scaler.transform(narrow).select("label", "scaled"))
hours, ages = rows_of("hours-per-week", hot), rows_of("age", plain, "rich")
regression = LogisticRegression()
grid = ParamGridBuilder().addGrid(regression.regParam, [step / 100 for step in range(1, 11)]).build()
search = CrossValidator(estimator=regression, estimatorParamMaps=grid, evaluator=area, parallelism=2)
record("tuning", lambda: search.fit(wide), lambda model: max(model.avgMetrics))
judged("forest", RandomForestClassifier(numTrees=100, maxDepth=10, maxBins=64), narrow, area)
judged("boosting", GBTClassifier(maxBins=64), narrow, area)
judged("boostedAge", GBTRegressor(maxBins=64), ages, RegressionEvaluator())
judged("network", MultilayerPerceptronClassifier(featuresCol="scaled", layers=[14, 16, 2], seed=1), scaled, area)
judged("bayes", NaiveBayes(), rows_of("rich", encoded), accuracy)
judged("oneVsRest", OneVsRest(classifier=LogisticRegression(regParam=0.01), parallelism=2),
       rows_of("relationship index", hot), accuracy)
record("poisson", lambda: GeneralizedLinearRegression(family="poisson", regParam=0.001).fit(hours),
       lambda model: model.summary.deviance)
record("survival", lambda: AFTSurvivalRegression(censorCol="rich").fit(ages), lambda model: model.scale)

lines = read("plants/plants.data.gz", header=False, inferSchema=False, sep="\t", quote="", encoding="ISO-8859-1")
states = lines.selectExpr("slice(split(_c0, ','), 2, 999) AS states").repartition(2)
flags = CountVectorizer(inputCol="states", outputCol="features", binary=True).fit(states)
plants = in_memory(flags.transform(states).select("features"))
record("clusters", lambda: KMeans(k=50, seed=1).fit(plants), lambda model: model.summary.trainingCost)

baskets = in_memory(read("baskets/orders.csv.gz").groupBy("order_id").agg(functions.collect_set("product_id").alias("items")))
record("rules", lambda: FPGrowth(minSupport=0.001, minConfidence=0.4).fit(baskets).associationRules.count(), int)

finish()
