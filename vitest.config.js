import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** A fresh clone has no timings to go by, and a long file that starts late leaves a core idle at the end. */
const LONGEST = [
  'kafka/broker',
  'topologies/flight-delays',
  'dashboard/dashboard',
  'runtime/equivalence',
  'kafka/connectors',
  'ml/online-conformance',
  'topologies/shipped',
  'docs/samples',
  'cli/jobs',
  'server/safety',
  'postgres/postgres',
  'examples/examples',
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

export default defineConfig({
  resolve: {
    alias: [
      { find: /^freshet$/, replacement: source('index.ts') },
      { find: /^freshet\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    include: ['tests/**/*.test.ts'],
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // One more than two cores need, since the tests of servers spend much of their time waiting.
    maxWorkers: 3,
    // Loading and warming up the source anew for each file would take longer than most files' tests.
    isolate: false,
    unstubEnvs: true,
    sequence: { sequencer: LongestFirst },
    // No result may depend on the machine's zone, so the tests run in an awkward one.
    env: { TZ: 'Pacific/Chatham' },
  },
});
