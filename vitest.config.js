import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** A fresh clone has no timings to go by, and a long file that starts late leaves a core idle at the end. */
const LONGEST = [
  'kafka/connectors',
  'kafka/broker',
  'kafka/faults',
  'topologies/flight-delays',
  'dashboard/dashboard',
  'runtime/equivalence',
  'runtime/equivalence-csv',
  'runtime/equivalence-jsonl',
  'runtime/changed-jobs',
  'operators/tied-times',
  'ml/waiting-rows',
  'ml/online-conformance',
  'topologies/shipped',
  'docs/samples',
  'cli/jobs',
  'server/safety',
  'postgres/postgres',
  'postgres/replication',
  'examples/examples',
  'compatibility/releases',
  'compatibility/servers',
];

/** What `npm run test:unit` runs. None of it may need a server or a browser, and all of it must take under 90 seconds. */
const UNIT = [
  '{formats,kernels,numeric,operators,sinks,sources,sql,state,testing}/**/*',
  'frame/data-frame',
  'ml/{evaluation,gradients,learn,online-learners,pipeline}',
  'runtime/{changes,equivalence-*,event-time}',
];

/** The files among those that take too long, since they read large inputs or kill processes. */
const NOT_UNIT = [
  'formats/{avro,csv,large-text,long-records}',
  'operators/{large-windows,long-histories,tied-times}',
  'runtime/equivalence-changes',
  'sources/changed-files',
  'sql/corrections',
];

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => {
      const at = LONGEST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`));
      return at < 0 ? LONGEST.length : at;
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^freshet$/, replacement: source('index.ts') },
      { find: /^freshet\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    include: (mode === 'unit' ? UNIT : ['**/*']).map((name) => `tests/${name}.test.ts`),
    exclude: mode === 'unit' ? NOT_UNIT.map((name) => `tests/${name}.test.ts`) : [],
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // One more than two cores need, since the tests of servers spend much of their time waiting.
    maxWorkers: 3,
    // Loading and warming up the source anew for each file would take longer than most files' tests.
    isolate: false,
    unstubEnvs: true,
    sequence: { sequencer: LongestFirst },
    // No result may depend on the machine's zone, so the tests run in an awkward one.
    env: {
      TZ: 'Pacific/Chatham',
      ...(mode === 'unit' && { FRESHET_CASES: process.env.FRESHET_CASES ?? '60' }),
    },
  },
}));
