import type { Field } from 'apache-arrow';
import { isChangeColumn, type TableKey } from '../core/change-records.js';
import { FreshetError, type Warn, within } from '../core/errors.js';
import { prototypeForTypos } from '../core/field-check.js';
import { unknownName } from '../core/names.js';
import { REJECTED } from '../core/rejection.js';
import { DataFrame } from '../frame/data-frame.js';
import type { Plan } from '../frame/plan.js';
import type { Session } from '../frame/session.js';
import { selectPlan } from '../frame/statements.js';
import { respell, splitStatements } from '../sql/dialect/spelling.js';
import { tableFor } from './connectors.js';
import { learnBySpec } from './learning.js';
import { loadModels, withPredictions } from './models.js';
import type { CheckedTopology } from './topology.js';

export interface Logic {
  outputs: Map<string, Plan>;
  tables: Map<string, Plan>;
}

/** Makes a mistyped name an error. Types catch one too, but a topology's file is run without checking them. */
function known<T extends object>(named: T, kind: string): T {
  return new Proxy(named, {
    get(target, name) {
      // `await` and JSON.stringify look for these on any object.
      if (typeof name === 'symbol' || name in target || name === 'then' || name === 'toJSON')
        return target[name as keyof T];
      throw new FreshetError(unknownName(kind, name, Object.keys(target)));
    },
  });
}

/**
 * Notes which params are read. A mistyped one is only a warning, since `params.x ?? 1` is a fair way to give a default.
 * The object itself is no proxy, which could not be cloned.
 */
function watched(
  params: CheckedTopology['params'],
  read: Set<string>,
  warn: Warn,
): CheckedTopology['params'] {
  const prototype = prototypeForTypos((name) =>
    warn(`build: ${unknownName('param', name, Object.keys(params))}, so it is undefined`),
  );
  const getters = Object.entries(params).map(([name, value]) => [
    name,
    { enumerable: true, get: () => (read.add(name), value) },
  ]);
  return Object.freeze(
    Object.create(prototype, Object.fromEntries(getters) as PropertyDescriptorMap) as typeof params,
  );
}

/** Runs a topology's logic on its sources' columns, which gives the plan of each output. */
export async function logicOf(
  topology: CheckedTopology,
  sources: readonly { name: string; fields: readonly Field[]; table?: TableKey }[],
  session: Session,
): Promise<Logic> {
  const inputs: Record<string, DataFrame> = {};
  const declare = (name: string, plan: Plan): Plan => {
    (inputs[name] = new DataFrame(session, plan)).createTempView(name);
    return plan;
  };
  for (const { name, fields, table } of sources) {
    const visible = table ? fields.filter((own) => !isChangeColumn(own.name)) : fields;
    declare(name, {
      kind: 'stream',
      name,
      fields: visible,
      table: table && { ...table, recordFields: fields },
    });
  }

  const tables = new Map<string, Plan>();
  for (const [name, spec] of Object.entries(topology.tables)) {
    tables.set(name, declare(name, (await within(`table "${name}"`, () => tableFor(spec, session))).plan));
    await within(`table "${name}"`, () => inputs[name].schema());
  }

  const models = await loadModels(topology);
  const read = new Set<string>();
  const params = watched(topology.params, read, session.engine.warn);
  const outputs = new Map<string, Plan>();
  for (const [name, sql] of Object.entries(topology.queries)) {
    if (typeof sql !== 'string') {
      const scores = await within(`query "${name}"`, () => learnBySpec(sql, inputs, models, params));
      outputs.set(name, declare(name, scores.plan));
      for (const report of ['metrics', 'calibration', 'events', 'evaluation', 'labelled'] as const) {
        const own = `${name}_${report}`;
        if (Object.hasOwn(topology.queries, own) || Object.hasOwn(inputs, own)) continue;
        declare(own, scores[report]().plan);
        if (Object.hasOwn(topology.sinks, own)) outputs.set(own, inputs[own].plan);
      }
      continue;
    }
    const statements = await within(`query "${name}"`, () => splitStatements(respell(sql, params)));
    if (statements.length !== 1)
      throw new FreshetError(`query "${name}": expected one SELECT statement, found ${statements.length}`);
    const { text, views } = await within(`query "${name}"`, () =>
      withPredictions(statements[0], models, session),
    );
    outputs.set(name, declare(name, selectPlan(text, views, name)));
  }

  const built: unknown = await within(
    'build',
    () =>
      topology.build?.(known(inputs, 'source, table or query'), {
        params,
        session,
        models: known(models, 'model'),
      }) ?? (topology.build ? null : {}),
  );
  if (typeof built !== 'object' || built === null || built instanceof DataFrame) {
    throw new FreshetError('build must return its outputs by name, like { hourly: frame }');
  }
  for (const [name, frame] of Object.entries(built)) {
    if (!(frame instanceof DataFrame))
      throw new FreshetError(`build: the output "${name}" is not a DataFrame`);
    if (name === REJECTED || (outputs.has(name) && outputs.get(name) !== frame.plan))
      throw new FreshetError(`build: the name "${name}" is taken; give that output another`);
    outputs.set(name, frame.plan);
  }

  // A function that `build` defines may read a param only once it is given rows.
  const words = new Set(String(topology.build).split(/[^\p{L}\p{N}_$]+/u));
  for (const name of Object.keys(params).filter((own) => !read.has(own) && !words.has(own)))
    session.engine.warn(
      `nothing reads the param "${name}"; use it as $${name} in a query or as params.${name} in build, or remove it`,
    );

  const stray = Object.keys(topology.sinks).find((name) => name !== REJECTED && !outputs.has(name));
  if (stray !== undefined)
    throw new FreshetError(`sinks: ${unknownName('output', stray, [...outputs.keys(), REJECTED])}`);
  return { outputs, tables };
}
