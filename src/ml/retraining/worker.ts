import { stageFromText } from '../core/saving.js';
import { Estimator } from '../core/stage.js';
import { type FitOutcome, fitRows, type TrainingRows } from './fit-rows.js';

/** Runs on a worker thread. `pipeline` is the text of a saved one. */
export default async function fit({
  pipeline,
  rows,
}: {
  pipeline: string;
  rows: TrainingRows;
}): Promise<FitOutcome> {
  return fitRows((await stageFromText(pipeline, Estimator)) as Estimator, rows);
}
