import { arraySort, col, collectList, countDistinct, desc, explode, pow, sum } from 'freshet';
import { expect, test } from 'vitest';
import { newSession, printed } from '../support/files.js';
import { answers, dataFile, sparkFile, table, types, withReference } from '../support/reference.js';

const shown = (frame, ...args) => printed(() => frame.show(...args));
const tree = (frame) => printed(() => frame.printSchema());
const numbered = (frame) => frame.withColumn('n', 'row_number() OVER () - 1');

// Each test ends by naming the cases that need the models of freshet/ml.
withReference("Spark's answers to the workflows, up to their models", () => {
  test('flight delays', async () => {
    const session = newSession();
    const { check, finish } = answers('flights');
    const text = session.read.csv(dataFile('flights2015/flights-head.csv.gz'), { inferSchema: false });
    const inferred = session.read.csv(dataFile('flights2015/flights-head.csv.gz'));
    const airports = session.read.csv(dataFile('flights2015/airports.csv'));
    const padded = [
      'SCHEDULED_DEPARTURE',
      'DEPARTURE_TIME',
      'WHEELS_OFF',
      'WHEELS_ON',
      'SCHEDULED_ARRIVAL',
      'ARRIVAL_TIME',
    ];
    const seattle = `select ARRIVAL_DELAY, ARRIVAL_TIME, MONTH, YEAR, DAY_OF_WEEK, DESTINATION_AIRPORT, AIRLINE from flights_temp where ORIGIN_AIRPORT = 'SEA' and AIRLINE in ('DL', 'AA')`;

    check('count', await text.count());
    check('columns', await text.columns());
    check('text.show', await shown(text, 5));
    check('text.printSchema', await tree(text));
    check('inferred.types', await types(inferred.drop(padded)));
    expect((await inferred.first()).SCHEDULED_DEPARTURE).toBe('0005');
    check('airports.printSchema', await tree(airports));
    check('airports.show', await shown(airports, 3));
    check('catalog.before', await session.catalog.listTables());
    text.createOrReplaceTempView('flights_temp');
    check('catalog.after', await session.catalog.listTables());
    expect(() => text.createTempView('flights_temp')).toThrow('already exists');
    check('text.sql.seattle.show', await shown(session.sql(seattle), 5));

    for (const [read, flights] of Object.entries({ text, inferred })) {
      flights.createOrReplaceTempView('flights_temp');
      const hours = flights.withColumn('HOUR_ARR', col('AIR_TIME').divide(60));
      const three = ['ORIGIN_AIRPORT', 'DESTINATION_AIRPORT', 'TAIL_NUMBER'];
      check(`${read}.HOUR_ARR_type`, (await types(hours)).HOUR_ARR);
      check(
        `${read}.avg_speed`,
        await table(hours.select(three, col('DISTANCE').divide(col('HOUR_ARR')).alias('avg_speed')).limit(5)),
      );
      check(
        `${read}.avg_speed.show`,
        await shown(hours.selectExpr(three, '(DISTANCE/HOUR_ARR) AS avg_speed'), 5),
      );
      const toAnchorage = await flights
        .filter("ORIGIN_AIRPORT == 'SEA'")
        .filter("DESTINATION_AIRPORT == 'ANC'")
        .collect();
      check(
        `${read}.SEA_to_ANC`,
        toAnchorage.map((row) => row.FLIGHT_NUMBER),
      );
      const byOrigin = hours.groupBy('ORIGIN_AIRPORT').avg('HOUR_ARR');
      check(`${read}.by_origin.count`, await byOrigin.count());
      check(`${read}.by_origin.first`, await table(byOrigin.orderBy('ORIGIN_AIRPORT').limit(10)));
      check(
        `${read}.sql.air_time.count`,
        await session.sql('SELECT * FROM flights_temp WHERE AIR_TIME > 10').count(),
      );
      const means = session.sql(
        `SELECT ${three}, MEAN(AIR_TIME) AS avg_speed FROM flights_temp GROUP BY ${three}`,
      );
      check(
        `${read}.sql.means.totals`,
        await table(
          means.selectExpr('count(*) AS n', 'count(avg_speed) AS not_null', 'sum(avg_speed) AS total'),
        ),
      );
      check(`${read}.sql.means.first`, await table(means.orderBy(three).limit(10)));
      check(`${read}.sql.seattle.count`, await session.sql(seattle).count());
    }

    const whole = session.read.csv(dataFile('flights2015/flights-sample.csv.gz'), { inferSchema: false });
    const sample = numbered(whole).select('n', 'ORIGIN_AIRPORT', 'DESTINATION_AIRPORT', 'AIRLINE').cache();
    check('sample.count', await sample.count());
    check(
      'sample.first_numeric_origin_n',
      (await sample.filter("ORIGIN_AIRPORT rlike '^[0-9]+$'").agg({ n: 'min' }).first())['min(n)'],
    );
    const destinations = airports.withColumnRenamed('IATA_CODE', 'DESTINATION_AIRPORT');
    for (const [name, flights] of Object.entries({ head: text, sample })) {
      for (const how of ['inner', 'leftouter', 'right', 'outer']) {
        const counts = [
          'count(*) AS n',
          'count(AIRLINE) AS with_flight',
          'count(AIRPORT) AS with_airport',
          'count(DISTINCT DESTINATION_AIRPORT) AS destinations',
        ];
        check(
          `join.${name}.${how}`,
          await table(flights.join(destinations, { on: 'DESTINATION_AIRPORT', how }).selectExpr(counts)),
        );
      }
    }
    check(
      'join.head.columns',
      await text.join(destinations, { on: 'DESTINATION_AIRPORT', how: 'leftouter' }).columns(),
    );
    finish(/^(model|unregularised|converged|cv)\./);
  });

  test('census income', async () => {
    const session = newSession();
    const { check, finish } = answers('census');
    const text = session.read.csv(dataFile('adult/adult.csv.gz'), { inferSchema: false });
    const census = session.read.csv(dataFile('adult/adult.csv.gz'));
    const numbers = ['age', 'fnlwgt', 'education-num', 'capital-gain', 'capital-loss', 'hours-per-week'];
    const asNumbers = ({ columns, rows }) => ({
      columns,
      rows: rows.map((cells) => cells.map((cell) => (/^[\d.]+$/.test(cell) ? Number(cell) : cell))),
    });

    check('count', await census.count());
    check('text.types', await types(text));
    check(
      'cast.types',
      await types(
        text.withColumns(Object.fromEntries(numbers.map((name) => [name, col(name).cast('float')]))),
      ),
    );
    check('inferred.printSchema', await tree(census));
    check('show', await shown(census, 5, { truncate: false }));
    check('select.show', await shown(census.select('age', 'fnlwgt'), 5));
    check('education.show', await shown(census.groupBy('education').count().sort('count', 'education')));
    check('describe', await table(census.describe()), asNumbers);
    check('describe.capital-gain', await table(census.describe('capital-gain')), asNumbers);
    for (const name of ['capital-gain', 'hours-per-week'])
      check(`text.describe.${name}`, await table(text.describe(name)), asNumbers);
    check('crosstab', await table(census.crosstab('age', 'income').sort('age_income')));
    check('drop.columns', await census.drop('education-num').columns());
    check('dropna.count', await census.dropna().count());
    check('over_40.count', await census.filter(col('age').gt(40)).count());
    check('text.over_40.count', await text.filter(col('age').gt(40)).count());
    check(
      'gain_by_marital_status',
      await table(census.groupBy('marital-status').agg({ 'capital-gain': 'mean' }).sort('marital-status')),
    );
    const rows = census
      .withColumn('age_square', pow('age', 2))
      .filter(col('native-country').notEqual('Holand-Netherlands'));
    check('age_square.show', await shown(rows.select('age', 'age_square'), 3));
    finish(/^(model|tutorial|cv|converged|converged_weak|weighted|elastic_net)\./);
  });

  test('click log', async () => {
    const session = newSession();
    const { check, finish } = answers('clicks');
    const raw = session.read.csv(sparkFile('clicks.csv.gz'), { header: false, inferSchema: false });
    check('count', await raw.count());
    check('printSchema', await tree(raw));
    check('head', await raw.head(5));
    const log = raw
      .withColumnRenamed('_c0', 'access_time')
      .withColumnRenamed('_c1', 'userID')
      .withColumnRenamed('_c2', 'campaignID');
    log.createOrReplaceTempView('whole_log_table');
    check('renamed.show', await shown(log, 5));
    const may = log.filter(col('access_time').gt('2015-05-01'));
    check('after_may_1.count', await may.count());
    check('after_may_1.show', await shown(may, 5));
    const campaign = session.sql("SELECT * FROM whole_log_table where campaignID == 'Campaign047'");
    check('sql.campaign.count', await campaign.count());
    check('sql.campaign.first', await table(campaign.limit(10)));
    const firsts = `SELECT count(*) as first_count FROM (SELECT userID, min(access_time) as first_access_date FROM whole_log_table GROUP BY userID) subquery_alias WHERE first_access_date < '2015-04-28'`;
    check('sql.first_count', await table(session.sql(firsts)));
    check('users', await log.select('userID').distinct().count());
    const typed = session.read.csv(sparkFile('clicks.csv.gz'));
    check('with_header.types', await types(typed));
    check('with_header.after_may_1.count', await typed.filter("`click.at` > '2015-05-01'").count());
    finish();
  });

  test('bank marketing', async () => {
    const { check, finish } = answers('bank');
    const bank = newSession().read.csv(dataFile('bank/bank.csv.gz'));
    check('count', await bank.count());
    check('printSchema', await tree(bank));
    check('show', await shown(bank, 5));
    check(
      'rows_without_balance',
      (await numbered(bank).filter('balance is null').collect()).map(({ n }) => n),
    );
    check('by_default', await table(bank.groupBy('default', 'deposit').count().sort('default', 'deposit')));
    finish(
      /^(labels|first_row_indexes|features|rows$|tutorial|converged|unstandardised|no_intercept|svc|multinomial|linear)/,
    );
  });

  test('market baskets', async () => {
    const session = newSession();
    const { check, finish } = answers('baskets');
    const [orders, products] = ['orders', 'products'].map((name) =>
      session.read.csv(dataFile(`baskets/${name}.csv.gz`)),
    );
    check('orders.count', await orders.count());
    check('orders.printSchema', await tree(orders));
    check('orders.last_row', Object.values((await orders.collect()).at(-1)));
    check('products.count', await products.count());
    check('products.printSchema', await tree(products));
    check('products.quoted_names', await table(products.filter('product_id in (105, 218, 483)')));
    const joined = orders.join(products, 'product_id').withColumnRenamed('order_id', 'id');
    const grouped = joined.groupBy('id').agg(collectList('product_name'));
    check('joined.count', await joined.count());
    check('baskets.columns', await grouped.columns());
    const baskets = grouped.toDF('id', 'items').withColumn('items', arraySort('items'));
    check('baskets.count', await baskets.count());
    check('baskets.show', await shown(baskets.orderBy('id'), 3, { truncate: false }));
    finish(/^(strict|loose|groceries)\./);
  });

  test('mushrooms', async () => {
    const { check, finish } = answers('mushrooms');
    const mushrooms = newSession().read.csv(dataFile('mushrooms/mushrooms.csv.gz'));
    const columns = await mushrooms.columns();
    check('count', await mushrooms.count());
    check('types', await types(mushrooms));
    check('show', await shown(mushrooms.select(columns.slice(0, 6)), 5));
    check('distinct', await mushrooms.agg(columns.map((name) => countDistinct(name).alias(name))).first());
    check('class_by_odor', await table(mushrooms.crosstab('class', 'odor').sort('class_odor')));
    finish(/^(rows$|labels|tree|forest|habitat_tree)/);
  });

  test('plants', async () => {
    const { check, finish } = answers('plants');
    const lines = newSession().read.text(dataFile('plants/plants.data.gz'));
    const values = async (frame, count) => (await frame.take(count)).map(({ value }) => value);
    check('lines.count', await lines.count());
    check('lines.take', await values(lines, 5));
    const accented = lines.filter(col('value').rlike('[^\\x00-\\x7f]'));
    check('lines.not_ascii', { count: await accented.count(), first: await values(accented, 3) });
    const plants = lines
      .map(({ value }) => ({ plant: value.split(',')[0], states: value.split(',').slice(1) }))
      .cache();
    check('plants.printSchema', await tree(plants));
    check('plants.show', await shown(plants, 5));
    const pairs = plants.select('plant', explode('states').alias('state'));
    check('exploded.count', await pairs.count());
    check(
      'exploded.top_states',
      await table(pairs.groupBy('state').count().orderBy(desc('count'), 'state').limit(10)),
    );
    const pivoted = pairs.groupBy('plant').pivot('state').count();
    const wide = pivoted.fillna(0).cache();
    const states = (await wide.columns()).slice(1);
    check('pivot.count', await wide.count());
    check('pivot.columns', await wide.columns());
    check(
      'pivot.show',
      await shown(pivoted.filter("plant like 'ab%'").select('plant', 'ab', 'fl', 'nc').orderBy('plant'), 5),
    );
    check('pivot.sums', await wide.agg(states.map((state) => sum(state).alias(state))).first());
    check(
      'by_rule.sizes',
      await table(
        wide
          .withColumn('prediction', 'int(ca > 0) + 2 * int(ny > 0)')
          .groupBy('prediction')
          .count()
          .orderBy('prediction'),
      ),
    );
    finish(/^(by_rule\.silhouette|k\d+\.)/);
  });
});
