import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { folder } from '../support/files.js';

/** Runs an example as a user would. That it ends shows that a script needs no stop(). */
async function example(name, ...args) {
  const { code, stdout, stderr } = await launch(process.execPath, [
    project('node_modules/jiti/lib/jiti-cli.mjs'),
    project(`examples/${name}.ts`),
    ...args,
  ]).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const csv = (header, count, row) =>
  `${header}\n${Array.from({ length: count }, (_, n) => row(n)).join('\n')}\n`;
const splitTotal = (output) =>
  /(\d+) rows to train on, (\d+) to test/
    .exec(output)
    .slice(1)
    .reduce((a, b) => Number(a) + Number(b));

test('flights', async () => {
  const header =
    'YEAR,MONTH,DAY,DAY_OF_WEEK,AIRLINE,FLIGHT_NUMBER,TAIL_NUMBER,ORIGIN_AIRPORT,DESTINATION_AIRPORT,SCHEDULED_DEPARTURE,AIR_TIME,DISTANCE,ARRIVAL_TIME,ARRIVAL_DELAY';
  const dir = folder({
    'flights.csv': csv(
      header,
      180,
      (n) =>
        `2015,1,1,4,${n % 2 ? 'AA' : 'UA'},${n},N${n},SEA,${n % 3 ? 'ANC' : '10397'},0005,${n ? 120 : ''},1000,0408,${n % 3 ? 5 : -5}`,
    ),
    'airports.csv': 'IATA_CODE,CITY\nSEA,Seattle\nANC,Anchorage\n',
  });
  const output = await example('flights', dir.path('flights.csv'), dir.path('airports.csv'));
  for (const text of [
    '180 flights, 14 columns',
    '|    500.0|',
    'inner join: 120 rows',
    'outer join: 181 rows',
    'SEA|SEATTLE|',
    '179 flights of over 10 minutes',
    'area under ROC: 1\n',
  ])
    expect(output).toContain(text);
  expect(splitTotal(output)).toBe(90);
});

test('census', async () => {
  const header =
    'age,fnlwgt,education,education-num,marital-status,capital-gain,capital-loss,hours-per-week,native-country,income';
  const rows = csv(
    header,
    250,
    (n) =>
      `${20 + n},${1000 + n},${n % 5 ? 'HS-grad' : 'Masters'},9,Married,${n * 2},0,40,${n ? 'Peru' : 'Holand-Netherlands'},${n % 5 ? '<=50K' : '>50K'}`,
  );
  const output = await example('census', folder().write('adult.csv', rows));
  for (const text of [
    '|  Masters|   50|',
    '250 complete rows, 229 people over 40',
    '|       Married|            249.0|',
    '| 21|     441.0|',
    'accuracy after tuning: 1\n',
  ])
    expect(output).toContain(text);
  expect(splitTotal(output)).toBe(249);
});

test('clicks', async () => {
  const dir = folder();
  await example('make-clicks', dir.path('clicks.csv'));
  const clicks = dir.lines('clicks.csv').map((line) => line.split(','));
  const output = await example('clicks', dir.path('clicks.csv'));
  expect(output).toContain(
    `Campaign002: ${clicks.filter(([, , campaign]) => campaign === 'Campaign002').length} clicks`,
  );
  expect(output).toMatch(
    new RegExp(
      `\\| +${new Set(clicks.filter(([time]) => time < '2015-04-28').map(([, user]) => user)).size}\\|`,
    ),
  );
});

test('bank', async () => {
  const output = await example(
    'bank',
    folder().write(
      'bank.csv',
      csv(
        'age,job,default,deposit',
        30,
        (n) => `${30 + n},${n % 3 ? 'services' : 'admin.'},no,${n < 15 ? 'yes' : 'no'}`,
      ),
    ),
  );
  for (const text of [
    ' |-- default: string',
    '|     no|    yes|   15|',
    'job: services, admin.',
    '|[30.0,1.0,0.0]|  1.0|',
  ])
    expect(output).toContain(text);
  expect(output).toMatch(/^LinearSVC\(.*\): accuracy (1|0\.[6-9]\d*)$/m);
});

test('baskets', async () => {
  const dir = folder({
    'orders.csv': csv('order_id,product_id', 12, (n) => `${n >> 1},${n % 3}`),
    'products.csv': 'product_id,product_name\n0,Tea\n1,"Jam, plum"\n2,Rye\n',
  });
  const output = await example('baskets', dir.path('orders.csv'), dir.path('products.csv'));
  for (const text of ['6 baskets', '|0  |[Jam, plum, Tea]|']) expect(output).toContain(text);
});

test('mushrooms', async () => {
  const output = await example(
    'mushrooms',
    folder().write(
      'mushrooms.csv',
      csv(
        'class,cap-shape,bruises,odor',
        60,
        (n) => `${'pe'[n % 2]},${'xbs'[n % 3]},${'tf'[n % 2]},${'fn'[n % 2]}`,
      ),
    ),
  );
  for (const text of ["'cap-shape': 3", '|         p| 30|  0|']) expect(output).toContain(text);
  expect(splitTotal(output)).toBe(60);
});

test('plants', async () => {
  const dir = folder({ 'plants.data': Buffer.from('abies,ca,ny\nisoëtes,ny\nzea,tx,ca,ny\n', 'latin1') });
  expect(await example('plants', dir.path('plants.data'), dir.path('out.csv'))).toContain(
    'wrote 3 plants by 3 states',
  );
  expect(dir.lines('out.csv')).toEqual(['plant,ca,ny,tx', 'abies,1,1,0', 'isoëtes,0,1,0', 'zea,1,1,1']);
});

test('connectors', async () => {
  const dir = folder();
  expect([await example('connectors', dir.root), await example('connectors', dir.root)]).toEqual([
    'wrote 100 rows\n',
    'wrote 0 rows\n',
  ]);
  const rows = readdirSync(dir.path('squares')).flatMap((name) => JSON.parse(dir.read(`squares/${name}`)));
  expect(rows).toEqual(Array.from({ length: 100 }, (_, n) => ({ n, square: n * n })));
});
