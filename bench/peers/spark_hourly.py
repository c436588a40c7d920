"""The hourly aggregate on Structured Streaming. Arguments: INPUT_FOLDER WORK_FOLDER. It prints the query's seconds, as JSON."""
import json
import sys
import time

from pyspark.sql import SparkSession

source, work = sys.argv[1:]
settings = {
    "spark.driver.memory": "2g",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.local.dir": f"{work}/local",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.session.timeZone": "UTC",
}
spark = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
flights = spark.readStream.csv(source, header=True, schema="date timestamp, delay int, distance int, origin string, destination string")
flights.withWatermark("date", "10 minutes").createTempView("flights")
hourly = spark.sql("""
    SELECT string(window.start), string(window.end), origin, count(*), avg(delay)
    FROM flights GROUP BY window(date, '1 hour'), origin""").toDF("start", "end", "origin", "n", "delay")
# All of the input is then one micro-batch, which is Spark's best case.
query = hourly.writeStream.trigger(availableNow=True).start(f"{work}/out", format="csv", checkpointLocation=f"{work}/checkpoint")
started = time.perf_counter()
query.awaitTermination()
print(json.dumps({"seconds": time.perf_counter() - started}))
spark.stop()
