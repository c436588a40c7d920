import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { asBuffer } from '../../core/columns/layout.js';
import { SqlError } from '../../sql/errors.js';
import { HttpError } from '../http.js';
import type { Input } from '../sandbox/messages.js';
import type { Routes, Service } from './service.js';

const STATUS_OF_KIND: Record<string, number> = {
  'Read Only': 403,
  Permission: 403,
  Timeout: 422,
  'Out of Memory': 422,
  'Too Large': 422,
  Crash: 422,
  Busy: 429,
};

const schema = {
  summary: 'Runs one SELECT over the live tables',
  body: z.strictObject({
    query: z.string(),
    params: z
      .union([z.array(z.unknown()), z.record(z.string(), z.unknown())], 'expected a list or a mapping')
      .optional()
      .describe('Values for ? and $1, as a list, or for $name'),
    limit: z.int().min(0).default(10_000).describe('The most rows to give'),
  }),
  response: {
    200: z.object({
      columns: z.array(z.object({ name: z.string(), type: z.string() })),
      rows: z.array(z.array(z.unknown())),
      truncated: z.boolean(),
    }),
  },
};

export const sqlRoutes: Routes = (app, service, done) => {
  app.post('/sql', { schema }, async ({ body }, reply) => {
    const answer = await ask(service, body, reply);
    return reply.type('application/json; charset=utf-8').send(answer as never);
  });
  done();
};

async function ask({ view, sandbox }: Service, input: Input<'json'>, reply: FastifyReply): Promise<Buffer> {
  const left = new AbortController();
  reply.raw.once('close', () => left.abort(new HttpError(400, 'the client has gone')));
  const isStarting = view.tables.size === 0;
  try {
    return asBuffer(await sandbox.run('json', input, input.query, left.signal));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    if (isStarting && error.kind === 'Catalog')
      throw new HttpError(409, 'the job is still starting, and has no tables yet');
    throw new HttpError(STATUS_OF_KIND[error.kind] ?? 400, error.message);
  }
}
