// Flight delays. Data: "2015 Flight Delays and Cancellations", from the US Bureau of Transportation Statistics, on Kaggle.
import { col, Session } from 'freshet';
import {
  BinaryClassificationEvaluator,
  CrossValidator,
  LogisticRegression,
  OneHotEncoder,
  ParamGridBuilder,
  Pipeline,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { paths } from './arguments.js';

const [flightsPath, airportsPath] = paths('flights.csv', 'airports.csv');
const session = new Session({ appName: 'flights' });

// Everything below works on a read as text, and on one with inferred types.
const flights = session.read.csv(flightsPath, { inferSchema: false });
await flights.select('MONTH', 'DAY', 'AIRLINE', 'SCHEDULED_DEPARTURE', 'AIR_TIME').show(5);
await session.read.csv(flightsPath).printSchema();
console.log(`${await flights.count()} flights, ${(await flights.columns()).length} columns`);

console.log(await session.catalog.listTables());
flights.createOrReplaceTempView('flights_temp');
console.log(await session.catalog.listTables());

const timed = flights.withColumn('HOUR_ARR', col('AIR_TIME').divide(60));
const route = ['ORIGIN_AIRPORT', 'DESTINATION_AIRPORT', 'TAIL_NUMBER'];
await timed.select(route, col('DISTANCE').divide(col('HOUR_ARR')).alias('avg_speed')).show(5);
await timed.selectExpr(route, '(DISTANCE/HOUR_ARR) AS avg_speed').show(5);
await flights
  .filter("ORIGIN_AIRPORT == 'SEA'")
  .filter("DESTINATION_AIRPORT == 'ANC'")
  .select('FLIGHT_NUMBER')
  .show(5);
await timed.groupBy('ORIGIN_AIRPORT').avg('HOUR_ARR').orderBy('ORIGIN_AIRPORT').show(5);

const airports = session.read.csv(airportsPath).withColumnRenamed('IATA_CODE', 'DESTINATION_AIRPORT');
for (const how of ['leftouter', 'right', 'inner', 'outer'] as const) {
  console.log(
    `${how} join: ${await flights.join(airports, { on: 'DESTINATION_AIRPORT', how }).count()} rows`,
  );
}

await airports.select('DESTINATION_AIRPORT', 'CITY').write.saveAsTable('cities');
session.sql("INSERT INTO cities VALUES ('ZZZ', 'Nowhere')");
session.sql("UPDATE cities SET CITY = upper(CITY) WHERE DESTINATION_AIRPORT = 'SEA'");
await session.sql("DELETE FROM cities WHERE DESTINATION_AIRPORT <> 'SEA'").show();
await session.table('cities').show();

console.log(
  `${await session.sql('SELECT * FROM flights_temp WHERE AIR_TIME > 10').count()} flights of over 10 minutes`,
);
await session
  .sql(
    `SELECT ORIGIN_AIRPORT, DESTINATION_AIRPORT, TAIL_NUMBER, MEAN(AIR_TIME) AS avg_speed
     FROM flights_temp GROUP BY ORIGIN_AIRPORT, DESTINATION_AIRPORT, TAIL_NUMBER`,
  )
  .show(5);

// A model of whether a flight from Seattle is late. ARRIVAL_TIME is known only after landing, so it could not score
// flights live: topologies/flights-2015 has one that can.
const seattle = session.sql(
  `select ARRIVAL_DELAY, ARRIVAL_TIME, MONTH, YEAR, DAY_OF_WEEK, DESTINATION_AIRPORT, AIRLINE
   from flights_temp where ORIGIN_AIRPORT = 'SEA' and AIRLINE in ('DL', 'AA')`,
);
const numbers = ['ARRIVAL_TIME', 'MONTH', 'YEAR', 'DAY_OF_WEEK'];
const labelled = seattle
  .dropna()
  .withColumn('label', col('ARRIVAL_DELAY').gt(0).cast('integer'))
  .withColumns(Object.fromEntries(numbers.map((name) => [name, col(name).cast('integer')])))
  .cache();
const features = await new Pipeline([
  new StringIndexer({ inputCol: 'DESTINATION_AIRPORT', outputCol: 'destination_index' }),
  new OneHotEncoder({ inputCol: 'destination_index', outputCol: 'destination' }),
  new StringIndexer({ inputCol: 'AIRLINE', outputCol: 'airline_index' }),
  new OneHotEncoder({ inputCol: 'airline_index', outputCol: 'carrier' }),
  new VectorAssembler({ inputCols: [...numbers, 'destination', 'carrier'], outputCol: 'features' }),
]).fit(labelled);
const [train, test] = features.transform(labelled).randomSplit([0.8, 0.2], { seed: 31 });
console.log(`${await train.count()} rows to train on, ${await test.count()} to test`);

const regression = new LogisticRegression();
const evaluator = new BinaryClassificationEvaluator({ metricName: 'areaUnderROC' });
const penalties = Array.from({ length: 10 }, (_, step) => step / 100);
const estimatorParamMaps = new ParamGridBuilder().addGrid(regression, 'regParam', penalties).build();
const tuned = await new CrossValidator({ estimator: regression, estimatorParamMaps, evaluator }).fit(train);
console.log(tuned);
console.log(tuned.bestModel);
console.log(`area under ROC: ${await evaluator.evaluate(tuned.bestModel.transform(test))}`);
