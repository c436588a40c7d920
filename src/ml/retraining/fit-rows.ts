// One fit of a pipeline that `learn` retrains. What it takes and gives can cross threads.
import { field, parseType } from '../../core/batch/types.js';
import { messageOf } from '../../core/errors.js';
import { Session } from '../../frame/session.js';
import { restoreRows } from '../../state/stores/stored-rows.js';
import type { TypedName } from '../core/row-scorer.js';
import type { Estimator } from '../core/stage.js';
import { frameOf } from '../data/scan.js';
import { packed } from './stored-fit.js';

export interface TrainingRows {
  readonly columns: readonly (TypedName & { metadata: Map<string, string> })[];
  /** As `storeRows` gives them. */
  readonly pages: Uint8Array[];
}

export type FitOutcome = { warnings: string[] } & ({ model: Uint8Array } | { problem: string });

export async function fitRows(pipeline: Estimator, { columns, pages }: TrainingRows): Promise<FitOutcome> {
  const warnings: string[] = [];
  // The job needs the other cores.
  const session = new Session({ threads: 1, onWarning: (message) => warnings.push(message) });
  try {
    const fields = columns.map(({ name, type, metadata }) => field(name, parseType(type), metadata));
    const batches = pages.splice(0).map((page) => restoreRows(page, fields));
    return { warnings, model: packed(await pipeline.fit(frameOf(session, fields, batches))) };
  } catch (error) {
    return { warnings, problem: messageOf(error) };
  } finally {
    await session.stop();
  }
}
