import type { FastifyInstance } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import * as z from 'zod';
import type { Row } from '../../../core/batch/batch.js';
import { toJsonText } from '../../../core/json.js';
import { UnavailableError } from '../../../core/predictor.js';
import { typeName } from '../../../core/batch/types.js';
import { HttpError } from '../port.js';
import { ModelCatalog } from '../../model-catalog.js';
import type { Routes } from './service.js';

/** A call is answered on the job's own thread, so it must be short. */
const MOST_ROWS = 10_000;

const params = z.object({ name: z.string() });
const row = z.looseObject({}).describe("The model's input columns. Others are ignored.");
const prediction = z.looseObject({
  prediction: z.union([z.number(), z.string()]).nullable(),
  score: z.number().nullable().optional().describe('Of an online model'),
  model_version: z.int().optional().describe('Of an online model: the labels that it has learned from'),
  probability: z.array(z.number()).optional().describe('Of a batch classifier'),
  intercept: z.number().optional().describe('Of a linear model'),
  contributions: z
    .array(z.object({ feature: z.string(), contribution: z.number() }))
    .optional()
    .describe('Of a linear model, the largest first. With the intercept they add up to its margin.'),
});

const predictSchema = {
  summary: 'Scores a row, or a list of rows',
  params,
  querystring: z.strictObject({
    explain: z
      .enum(['true', 'false'])
      .default('true')
      .describe('Whether a linear model gives its contributions'),
  }),
  body: z.union(
    [row, z.array(row)],
    'expected a row, as an object of column names and values, or a list of rows',
  ),
  response: { 200: z.union([prediction, z.array(prediction)]) },
};

function asHttpError(error: unknown): never {
  throw error instanceof UnavailableError ? new HttpError(503, error.message) : error;
}

/** The slower encoding is needed only if a stage passes a large integer through. */
function jsonOf(answer: unknown): string {
  try {
    return JSON.stringify(answer);
  } catch {
    return toJsonText(answer);
  }
}

export function addModelRoutes(server: FastifyInstance, catalog: ModelCatalog): void {
  const app = server.withTypeProvider<ZodTypeProvider>();
  app.get('/models', { schema: { summary: 'The models that can be called' } }, () => catalog.list());

  const summary = "A model's input columns and, if it learns, how it is doing";
  app.get('/models/:name', { schema: { summary, params } }, async ({ params: { name } }) => {
    const { predictor, running } = await catalog.find(name);
    const inputs =
      predictor.inputs?.map((input) => ({ name: input.name, type: typeName(input.type) })) ?? null;
    return {
      name,
      kind: running ? 'online' : 'saved',
      inputs,
      ...(await running?.detail().catch(asHttpError)),
    };
  });

  app.post(
    '/models/:name/predict',
    { schema: predictSchema },
    async ({ params: { name }, query, body }, reply) => {
      const { predictor } = await catalog.find(name);
      const isList = Array.isArray(body);
      const rows: Row[] = isList ? body : [body];
      if (rows.length > MOST_ROWS)
        throw new HttpError(413, `a call takes up to ${MOST_ROWS} rows; send them in parts`);
      const outcomes = await predictor.predict(rows, query.explain === 'true').catch(asHttpError);
      const refused = outcomes.findIndex((outcome) => outcome instanceof Error);
      if (refused >= 0)
        throw new HttpError(
          400,
          `${isList ? `row ${refused + 1}: ` : ''}${(outcomes[refused] as Error).message}`,
        );
      return reply
        .type('application/json; charset=utf-8')
        .send(jsonOf(isList ? outcomes : outcomes[0]) as never);
    },
  );
}

export const modelRoutes: Routes = (app, { view }, done) => {
  addModelRoutes(app, new ModelCatalog(view));
  done();
};
