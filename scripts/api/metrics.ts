import type { JobStatus, JobView } from '../../src/runtime/monitor/view.js';
import { metricsOf } from '../../src/server/http/metrics.js';

const STATUS: JobStatus = {
  name: 'api',
  mode: 'run',
  state: 'starting',
  startedAt: 0,
  fraction: null,
  commits: 0,
  lastCommitAt: null,
  sources: [],
  steps: [],
  outputs: [],
  rejected: [],
  droppedFields: {},
  models: [],
};

/** The names of the metrics. A scrape would not do, since it leaves out those that have no value. */
export function metricsText(): string {
  const view: JobView = {
    status: () => STATUS,
    history: () => [],
    tables: new Map(),
    models: new Map(),
    savedModels: {},
    panels: [],
  };
  return metricsOf(view)
    .map(({ name }) => name)
    .sort()
    .join('\n');
}
