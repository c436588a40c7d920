import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { seeded } from '../support/random.js';

const VALUES = [
  ...['0', '-0', '-0.0', '12', '-7', '012', '1.50', '1.', '.5', '1e3', '1e999', '-', '2147483648', 'NaN'],
  ...['9007199254740993', '0.30000000000000004', 'true', 'tru', 'null', 'nul', '[]', '[1,]', '{"a":[1,{}]}'],
  ...[
    '""',
    '"12"',
    '"1."',
    '"-0"',
    '"n/a"',
    '"é"',
    '"a\\"b"',
    '"\\u00e9"',
    '"\\ud800"',
    '"\\x"',
    '"a\tb"',
    '"open',
  ],
  ...['"2024-02-29 10:00:00"', '"2023-02-29 10:00:00"', '"2024-01-01T10:00:00.25Z"', '[1 2]', '{"a"}', '[}'],
];
const KEYS = ['i', 'b', 'd', 's', 't', 'other', '\\u0069', 'I'];

test('JSON that is read without DuckDB gives what DuckDB gives', async () => {
  const random = seeded(5);
  const pad = () => random.pick(['', '', ' ']);
  const member = (key, value) => `${pad()}"${key}"${pad()}:${pad()}${value}${pad()}`;
  const members = () => Array.from({ length: 2 }, () => member(random.pick(KEYS), random.pick(VALUES)));
  const lines = [
    ...KEYS.slice(0, 6).flatMap((key) => VALUES.map((value) => `{${member(key, value)}}`)),
    ...Array.from({ length: 150 }, () => `{${members()}${random.pick(['}', '}', '} ', '', '}}', ',}'])}`),
  ];
  // The first lines fill the sample, so that the odd ones cannot change how the columns are spelled.
  const sample = `{"i":1,"b":1,"d":1.5,"t":"2024-01-01 00:00:00","s":"${'x'.repeat(300_000)}"}\n`.repeat(2);
  const dir = folder({ 'in.jsonl': sample + lines.join('\n') });
  const read = async (name, options, batchSize) => {
    const schema = 'i int, b bigint, d double, s string, t timestamp';
    const job = await replay(
      {
        name: 'json',
        sources: { e: { from: dir.path('in.jsonl'), schema, ...options } },
        queries: { out: 'FROM e' },
        sinks: { out: dir.path(`${name}.jsonl`), rejected: dir.path(`${name}-rejected.jsonl`) },
      },
      { batchSize, onWarning() {} },
    );
    await job.done;
    return [dir.lines(`${name}.jsonl`).slice(2), dir.lines(`${name}-rejected.jsonl`)];
  };
  // One row a batch lets each take the direct way if it can; a nullValue sends all of them through SQL.
  const direct = await read('direct', {}, 1);
  expect(direct).toEqual(await read('sql', { nullValue: 'never used' }, 1000));
  expect(Math.min(direct[0].length, direct[1].length)).toBeGreaterThan(80);
});

test('what is no object in an array on one line does not take the objects after it', async () => {
  const dir = folder({ 'in.json': '[{"n":1},null,{"n":2}, "a\\",{" , {"n":3},"k":[{"n":8},{"n":9}]]' });
  const job = await replay(
    {
      name: 'json',
      sources: { e: { from: dir.path('in.json'), schema: 'n int' } },
      queries: { out: 'FROM e' },
      sinks: { out: dir.path('out.jsonl'), rejected: dir.path('rejected.jsonl') },
    },
    { onWarning() {} },
  );
  await job.done;
  expect(dir.json('out.jsonl')).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
  expect(dir.lines('rejected.jsonl')).toHaveLength(3);
});
