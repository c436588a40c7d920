import { expect, test } from 'vitest';
import { fromRows, sliceRows, toRows } from '../../src/core/batch/batch.js';
import { parseSchema } from '../../src/core/batch/types.js';
import { gatherRows } from '../../src/kernels/gather.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const FIELDS = parseSchema(
  'a tinyint, b smallint, c int, d bigint, e decimal(30,2), f float, g boolean, h string, i array<int>, j double, k int',
);

test.each([1, 2, 3, 4])(
  'rows of several sliced batches are gathered as plain objects would be: seed %i',
  (seed) => {
    const random = seeded(seed);
    const rowOf = (nulls) => {
      const n = random.int(-100, 100);
      const values = [
        n,
        100 * n,
        n,
        2n ** 60n + BigInt(n),
        n / 4,
        n / 2,
        n > 0,
        'é'.repeat(n & 31),
        [n],
        n / 3,
      ];
      return {
        ...Object.fromEntries(
          values.map((value, at) => [FIELDS[at].name, random.chance(nulls) ? null : value]),
        ),
        k: n,
      };
    };
    const parts = [0, 1, 0.2, 0.2].map((nulls) => {
      const rows = fromRows(
        range(0, random.int(20, 700)).map(() => rowOf(nulls)),
        FIELDS,
      );
      return sliceRows(rows, random.int(0, 19));
    });
    const all = parts.flatMap(toRows);
    const nothing = Object.fromEntries(FIELDS.map(({ name }) => [name, null]));
    const indices = Int32Array.from(range(0, 1500), () => random.int(seed % 2 ? -3 : 0, all.length - 1));
    expect(toRows(gatherRows(FIELDS, parts, indices))).toEqual(
      Array.from(indices, (at) => all[at] ?? nothing),
    );
  },
);
