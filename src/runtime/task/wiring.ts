import { concatMap, type Observable, share, Subject, tap, zip } from 'rxjs';
import { selectColumns } from '../../core/batch/batch.js';
import { DIFF, type MicroBatch } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { JoiningOperator } from '../../core/operator.js';
import { reject } from '../../core/rejection.js';
import type { Node } from '../../planner/graph.js';
import type { JobPlan } from '../../planner/planner.js';
import type { SinkOperator, EncodedBatch } from './sink-operator.js';

/** What has come out of a step. */
export interface Gauge {
  rows: number;
  watermark: number;
  /** The size of its latest batch. */
  bytes: number;
}

export interface Dataflow {
  gauges: Map<Node, Gauge>;
  /** Where each source's batches go in. A source that no output reads has none. */
  inputs: Map<string, Subject<MicroBatch>>;
  /** For each epoch, in order, what every output made of it. */
  results: Observable<{ encoded: EncodedBatch; backlog: boolean }[]>;
}

/** Starts the operators of a plan, and connects them. `sinkOperators` are in the order of its outputs. */
export async function wire(
  plan: JobPlan,
  sinkOperators: readonly SinkOperator[],
  start: (node: Node) => Promise<JoiningOperator | undefined>,
): Promise<Dataflow> {
  const inputs = new Map<string, Subject<MicroBatch>>();
  const streams = new Map<Node, Observable<MicroBatch>>();
  const gauges = new Map<Node, Gauge>();
  for (const node of plan.nodes) {
    if (node.source !== undefined) inputs.set(node.source, new Subject());
    const operator = await start(node);
    const gauge = { rows: 0, watermark: -Infinity, bytes: 0 };
    gauges.set(node, gauge);
    const measure = tap(({ rows, progress }: MicroBatch) => {
      gauge.rows += rows.numRows;
      gauge.bytes = rows.numRows > 0 ? rows.data.byteLength : 0;
      gauge.watermark = progress.watermark;
    });
    // Every node gives exactly one batch an epoch, so zipping inputs lines their epochs up.
    const batches = operator
      ? zip(node.inputs.map((input) => streams.get(input)!)).pipe(operator)
      : inputs.get(node.source!)!;
    streams.set(node, batches.pipe(measure, share()));
  }
  const ends = [...plan.outputs.values()].map(({ node, fields, updating }, at) => {
    const names = [...namesOf(fields), ...(updating ? [DIFF] : [])];
    return streams.get(node)!.pipe(
      concatMap(async (batch) => {
        const encoded = await sinkOperators[at].pack(
          selectColumns(batch.rows, names),
          batch.precomputed?.outputs.get(sinkOperators[at].name),
        );
        await reject(batch, sinkOperators[at].name, encoded.refused);
        return { encoded, backlog: batch.backlog };
      }),
    );
  });
  return { gauges, inputs, results: zip(ends) };
}
