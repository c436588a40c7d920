import { replay } from 'freshet';
import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';
import { expect, test } from 'vitest';
import { explain } from '../../src/runtime/explain.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const random = seeded(1);
const sometimes = (values) => (random.chance(0.1) ? '' : random.pick(values));
const lines = range(0, 3000).map((n) => [
  new Date(1e6 * n).toISOString(),
  sometimes(['a', 'é', 'a long word that takes several steps']),
  sometimes([0, -7, 12, 2n ** 60n, 2n ** 60n + 1n]),
  sometimes([true, false]),
  sometimes([0.5, '0.0', '-0.0']),
  // A few rows overflow in the query, and a few have a label that is refused.
  n % 701 === 700 ? 2 ** 31 - 1 : random.int(0, 9),
  n % 997 === 996 ? 2 : sometimes([0, 1]),
]);
const FILE = ['t,word,big,flag,level,small,label', ...lines].join('\n');
const SCHEMA = 't timestamp, word string, big bigint, flag boolean, level double, small int, label int';

// So few features that they collide, and a wrong index changes the scores.
const model = (numFeatures) =>
  new Pipeline([
    new FeatureHasher({
      inputCols: ['word', 'big', 'flag', 'level', 'small'],
      categoricalCols: ['big', 'level', 'small'],
      numFeatures,
    }),
    new OnlineLogisticRegression(),
  ]);

test.each([
  ['its source', (e) => e],
  ['a step of kernels', (e) => e.filter('hour(t) <> 3').withColumn('small', 'small + 1')],
])(
  'a model that reads %s has its categories hashed in the fragment, to the same scores',
  async (_, prepare) => {
    const dir = folder({ 'in.csv': FILE });
    const topology = (source) => ({
      name: 'hashing',
      sources: { e: { from: dir.path('in.csv'), schema: SCHEMA, ...source } },
      build: ({ e }) => ({
        out: prepare(e)
          .learn(model(7), { challengers: { wider: model(16) }, promotion: { window: 20, margin: 0 } })
          .select('t', 'score'),
      }),
      sinks: { out: dir.path('out.csv') },
    });
    const scoresOf = async (source, options) => {
      const { models } = await (await replay(topology(source), { onWarning() {}, ...options })).done;
      return { lines: dir.lines('out.csv'), models };
    };
    // Rows with event times are hashed by the learner itself.
    expect(await explain(topology({}), {})).toContain('hash features  [kernels]');
    expect(await explain(topology({ eventTime: 't' }), {})).not.toContain('hash features');
    const expected = await scoresOf({ eventTime: 't' }, { batchSize: 7 });
    expect(expected.lines.length).toBeGreaterThan(2800);
    expect(await scoresOf({}, { batchSize: 200, workerThreads: 2 })).toEqual(expected);
    expect(await scoresOf({}, { workerThreads: 1 })).toEqual(expected);
  },
);
