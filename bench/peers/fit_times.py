"""Times PySpark's side of bench/fits.ts."""
from pyspark.ml import Pipeline
from pyspark.ml.classification import LogisticRegression, RandomForestClassifier
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import CountVectorizer, OneHotEncoder, StringIndexer, VectorAssembler
from pyspark.ml.fpm import FPGrowth
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions

from fit_harness import finish, record
from local_spark import in_memory, read

census = read("adult/adult.csv.gz").repartition(2).cache()
words = [name for name, kind in census.dtypes if kind == "string" and name != "income"]
numbers = [name for name, kind in census.dtypes if kind != "string"]
indexed, encoded = ([f"{word} {form}" for word in words] for form in ["index", "vector"])


def census_with(categories, *encoders):
    stages = [StringIndexer(inputCols=words + ["income"], outputCols=indexed + ["label"]), *encoders,
              VectorAssembler(inputCols=categories + numbers, outputCol="features")]
    return in_memory(Pipeline(stages=stages).fit(census).transform(census).select("label", "features"))


area = BinaryClassificationEvaluator()
wide = census_with(encoded, OneHotEncoder(inputCols=indexed, outputCols=encoded))
regression = LogisticRegression()
grid = ParamGridBuilder().addGrid(regression.regParam, [step / 100 for step in range(1, 11)]).build()
search = CrossValidator(estimator=regression, estimatorParamMaps=grid, evaluator=area, parallelism=2)
record("tuning", lambda: search.fit(wide), lambda model: float(max(model.avgMetrics)))

narrow = census_with(indexed)
forest = RandomForestClassifier(numTrees=100, maxDepth=10, maxBins=64)
record("forest", lambda: forest.fit(narrow), lambda model: area.evaluate(model.transform(narrow)))

lines = read("plants/plants.data.gz", header=False, inferSchema=False, sep="\t", quote="", encoding="ISO-8859-1")
states = lines.selectExpr("slice(split(_c0, ','), 2, 999) AS states").repartition(2)
flags = CountVectorizer(inputCol="states", outputCol="features", binary=True).fit(states)
plants = in_memory(flags.transform(states).select("features"))
record("clusters", lambda: KMeans(k=50, seed=1).fit(plants), lambda model: model.summary.trainingCost)

baskets = in_memory(read("baskets/orders.csv.gz").groupBy("order_id").agg(functions.collect_set("product_id").alias("items")))
record("rules", lambda: FPGrowth(minSupport=0.001, minConfidence=0.4).fit(baskets).associationRules.count(), int)

finish()
