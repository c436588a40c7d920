// Makes the operator that a step of the plan describes.
import { map } from 'rxjs';
import { within } from '../../core/errors.js';
import { FieldCheck } from '../../core/field-check.js';
import type { RunningModel } from '../../core/learner.js';
import { type JoiningOperator, single } from '../../core/operator.js';
import { aggregate } from '../../operators/aggregate/aggregate.js';
import { changelog } from '../../operators/changes/changelog.js';
import { expireRows } from '../../operators/changes/expire.js';
import { keyedTable } from '../../operators/changes/keyed-table.js';
import { RANK, topN } from '../../operators/changes/top-n.js';
import type { OperatorContext } from '../../operators/context.js';
import { deduplicate } from '../../operators/deduplicate.js';
import { asOfJoin } from '../../operators/join/as-of-join.js';
import { IntervalJoin } from '../../operators/join/interval-join.js';
import { regularJoin } from '../../operators/join/regular-join.js';
import { labelled } from '../../operators/learn/labelled.js';
import { Learn } from '../../operators/learn/learn.js';
import { Reports } from '../../operators/learn/reports.js';
import { lookup } from '../../operators/lookup.js';
import { pipeThrough } from '../../operators/pipe.js';
import { processByKey } from '../../operators/process.js';
import { processingTime } from '../../operators/processing-time.js';
import { rememberingStage } from '../../operators/remembering-stage.js';
import { rolling } from '../../operators/rolling/rolling.js';
import { stage } from '../../operators/stage.js';
import { union } from '../../operators/union.js';
import { wholeWindows } from '../../operators/whole-windows.js';
import type { Node } from '../../planner/graph.js';
import { modelName } from '../../planner/learn.js';
import type { FunctionTable, LearnOperatorSpec } from '../../planner/operator-spec.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';

export interface StartContext extends OperatorContext {
  live: boolean;
  /** The wall clock, in microseconds. */
  now: () => number;
  /** Those of the node's columns that some later step reads. Its batches need have no others. */
  wanted: readonly string[];
  functions: FunctionTable;
  /** The task's models by their names, and their reports by the names of their state. A `learn` step adds its own. */
  models: Map<string, RunningModel>;
  reports: Map<string, Reports>;
}

export type Start = (context: StartContext) => JoiningOperator | Promise<JoiningOperator>;

export async function startOperator(
  { operator: spec, fields }: Node,
  context: StartContext,
): Promise<JoiningOperator | undefined> {
  const { functions } = context;
  switch (spec?.kind) {
    case undefined:
      return undefined;
    case 'stage':
      return single(stage(spec, context.database));
    case 'rememberingStage':
      return single(await rememberingStage(spec, context));
    case 'aggregate':
      return single(await aggregate(spec, context));
    case 'union':
      return union(fields, spec.updating);
    case 'deduplicate':
      return deduplicate(spec, context);
    case 'asOfJoin':
      return asOfJoin(spec, context);
    case 'intervalJoin':
      return IntervalJoin.open({ ...spec, wanted: context.wanted }, context);
    case 'regularJoin':
      return regularJoin(spec, context);
    case 'topN':
      return topN(spec, context, context.wanted.includes(RANK));
    case 'keyedTable':
      return keyedTable(spec, context);
    case 'expire':
      return expireRows(fields, spec.ttl, context);
    case 'changelog':
      return changelog(spec, context);
    case 'processingTime':
      return single(processingTime(context.now));
    case 'rolling':
      return rolling(spec, context);
    case 'wholeWindows':
      return wholeWindows(fields, WINDOW_END, spec.lag, context);
    case 'learn':
      return startLearning(spec, context);
    case 'labelled':
      return labelled(spec, context);
    case 'report': {
      const reports = context.reports.get(spec.of)!;
      return single(map((batch) => reports.batchOf(spec.report, fields, spec.name, batch)));
    }
    case 'process':
      return processByKey({ ...functions.get(spec.functions), ...spec }, context);
    case 'lookup': {
      const check = new FieldCheck('lookup', fields.slice(0, -spec.added.length), spec.added, context.warn);
      return single(lookup(spec.name, functions.get(spec.fn), spec.added, spec.concurrency, check));
    }
    case 'pipe':
      return single(pipeThrough(functions.get(spec.operator), fields));
  }
}

async function startLearning(spec: LearnOperatorSpec, context: StartContext): Promise<JoiningOperator> {
  const name = modelName(context.name);
  const reports = new Reports(new Set(spec.reports), (message) =>
    context.warn(`model "${name}": ${message}`),
  );
  const candidates = spec.candidates.map(({ name, create }) => ({
    name,
    create: context.functions.get(create),
  }));
  const setup = { ...spec, candidates, ordered: spec.ordered || !context.live };
  const model = await within(`model "${name}"`, () => Learn.open(setup, reports, context));
  context.models.set(name, model);
  context.reports.set(context.name, reports);
  return model.operator;
}
