import { setTimeout as sleep } from 'node:timers/promises';
import { defineTopology } from 'freshet';

/** Its sink takes 20,000 rows a second, so a backlog of millions outlasts the benchmark. */
export default defineTopology({
  name: 'slow-sink',
  sources: { flights: 'kafka://localhost:9092/flights' },
  queries: { out: 'FROM flights' },
  sinks: { out: { id: 'slow', write: (rows) => sleep(rows.length / 20) } },
});
