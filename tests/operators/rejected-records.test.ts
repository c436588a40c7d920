import { expect, test } from 'vitest';
import { batchOf, toRows } from '../../src/core/batch/batch.js';
import { jsonRecords } from '../../src/core/batch/json-records.js';
import { toJsonText } from '../../src/core/json.js';
import { randomColumn } from '../support/columns.js';
import { seeded } from '../support/random.js';

const TYPES = ['string', 'timestamp', 'timestamptz', 'date', 'double', 'bigint', 'boolean', 'decimal(20,4)'];

test('the records of rejected rows are the JSON of their objects', () => {
  const random = seeded(1);
  for (let run = 0; run < 100; run++) {
    const names = ['b', '2', 'a"\\', '1', '__proto__'].filter(() => random.chance(0.7));
    const rows = batchOf(
      names.map((name) => [name, randomColumn(random, random.pick(TYPES), 30)]),
      30,
    );
    expect(jsonRecords(rows)).toEqual(toRows(rows).map(toJsonText));
  }
});
