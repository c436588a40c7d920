import { readdirSync, readFileSync } from 'node:fs';
import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { newSession } from '../support/files.js';
import { dataFile, withReference } from '../support/reference.js';

/** Each file's rows and columns, as its publisher gives them, and some values of its first row. */
const FILES = [
  ['adult/adult.data.gz', 32_561, 15, { _c0: 39, _c1: 'State-gov', _c14: '<=50K' }],
  ['adult/adult.test.gz', 16_281, 15, { _c0: 25, _c14: '<=50K.' }],
  ['adult/adult.csv.gz', 48_842, 15, { age: 39 }],
  ['bank/bank.csv.gz', 11_162, 17, { default: 'no' }],
  ['bank/bank-uci.csv.gz', 4521, 17, { age: 30, job: 'unemployed' }],
  ['baskets/groceries.csv.gz', 9835, 1, { value: 'citrus fruit,semi-finished bread,margarine,ready soups' }],
  ['baskets/retail.dat.gz', 88_162, 1, { value: expect.stringMatching(/^0 1 2 3 /) }],
  ['baskets/orders.csv.gz', 107_205, 4, { order_id: 1 }],
  ['baskets/products.csv.gz', 49_688, 4, { product_name: 'Chocolate Sandwich Cookies' }],
  ['flights2015/flights-head.csv.gz', 20_027, 31, { SCHEDULED_DEPARTURE: '0005', AIR_TIME: 169 }],
  ['flights2015/flights-sample.csv.gz', 582_184, 31, { YEAR: 2015 }],
  ['flights2015/airlines.csv', 14, 2, { IATA_CODE: 'UA' }],
  ['flights2015/airports.csv', 322, 7, { LATITUDE: 40.65236 }],
  ['mushrooms/mushrooms.csv.gz', 8124, 23, { class: 'p', bruises: 't' }],
  ['nycflights13/flights.csv.gz', 336_776, 16, { dep_delay: 2 }],
  [
    'nycflights13/weather.csv.gz',
    26_115,
    15,
    { origin: 'EWR', wind_gust: null, time_hour: new Date('2013-01-01T06:00:00Z') },
  ],
  ['online/elec2.csv.gz', 45_312, 7, { period: 0 }],
  ['online/phishing.csv.gz', 1250, 10, {}],
  ['plants/plants.data.gz', 34_781, 1, { value: 'abelia,fl,nc' }],
];

withReference('public data, with no options', () => {
  test.each(FILES)('%s', async (path, rows, columns, first) => {
    const frame = newSession().read.load(dataFile(path));
    expect(await frame.schema()).toHaveLength(columns);
    expect(await frame.count()).toBe(rows);
    expect(await frame.first()).toMatchObject(first);

    const topology = {
      name: 'count',
      sources: { file: dataFile(path) },
      queries: { all: 'SELECT * FROM file' },
    };
    const { read, written, rejected } = await (await replay(topology, { onWarning: () => {} })).done;
    expect([read.file, written.all, rejected.file]).toEqual([rows, rows, 0]);
  });

  test('csv-spectrum', async () => {
    const names = readdirSync(dataFile('csv-spectrum/csvs'));
    expect(names).toHaveLength(11);
    for (const name of names) {
      const expected = JSON.parse(
        readFileSync(dataFile(`csv-spectrum/json/${name.replace('.csv', '.json')}`), 'utf8'),
      );
      // Its answers are all text, and have no null.
      const frame = newSession().read.csv(dataFile(`csv-spectrum/csvs/${name}`), { inferSchema: false });
      expect(await frame.fillna('').collect(), name).toEqual(expected);
    }
  });
});
