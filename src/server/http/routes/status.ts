import * as z from 'zod';
import { HttpError } from '../port.js';
import type { Routes } from './service.js';

const figure = z.number().nullable();
const things = (about: string): z.ZodType => z.array(z.looseObject({})).describe(about);

const STATUS: z.ZodType = z.looseObject({
  name: z.string(),
  mode: z.enum(['run', 'replay']),
  state: z.enum(['starting', 'running', 'finished', 'stopped', 'failed']),
  error: z.string().optional(),
  startedAt: z.number().describe('Like all times here, in milliseconds since 1970'),
  fraction: figure.describe('How much of the present input has been read'),
  commits: z.int(),
  lastCommitAt: figure,
  sources: things('The rows read, and the lag and the watermark of each partition'),
  steps: things('The plan, with the rate, the state and the watermark of each step'),
  outputs: things('The columns, the key and the sink of each, and the rows written'),
  rejected: things('Counts, by source and reason'),
  droppedFields: z.looseObject({}).describe('Counts of records, by source and then by field'),
  models: z.array(z.string()),
});
const HISTORY: z.ZodType = z.array(
  z.object({
    at: z.number(),
    readPerSecond: z.number(),
    writtenPerSecond: z.number(),
    lag: figure,
    commitTime: figure,
    latency: figure,
  }),
);
const PANELS: z.ZodType = z.array(z.object({ title: z.string(), kind: z.string(), query: z.string() }));

/** A probe needs no token, so it is told nothing but the state. */
const PROBES = [
  { url: '/healthz', summary: '200 unless the job has failed', passes: /starting|running|finished|stopped/ },
  { url: '/readyz', summary: '200 once the job has recovered, and 503 before', passes: /running|finished/ },
];

export const statusRoutes: Routes = (app, { view }, done) => {
  const show = (url: string, summary: string, shape: z.ZodType, read: () => unknown): unknown =>
    app.get(url, { schema: { summary, response: { 200: shape } } }, read);
  show('/status', 'The state of the job, its sources, steps and outputs', STATUS, () => view.status());
  show('/history', 'One sample a second of rates, lag and latency', HISTORY, () => view.history());
  show('/panels', 'The panels that the topology declares', PANELS, () => view.panels);

  for (const { url, summary, passes } of PROBES) {
    app.get(url, { schema: { summary }, config: { public: true } }, () => {
      const { state } = view.status();
      if (!passes.test(state)) throw new HttpError(503, `the job's state is "${state}"`);
      return { state };
    });
  }
  done();
};
