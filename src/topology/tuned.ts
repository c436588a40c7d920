import { existsSync, readFileSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FreshetError } from '../core/errors.js';
import type { Transformer } from '../ml/core/stage.js';
import type { AdjustLearning } from '../frame/steps/learn.js';
import type { ParamValue } from './topology.js';

// What tuning leaves for a run: a folder with the winner's params, and its model if that can be saved.

const [PARAMS, MODEL] = ['params.json', 'model.json'];

interface Tuned {
  /** The name of the model that was tuned. */
  model: string;
  params: Record<string, ParamValue>;
}

export async function saveTuned(folder: string, tuned: Tuned, model: Transformer | undefined): Promise<void> {
  await mkdir(folder, { recursive: true });
  if (model) await model.save(join(folder, MODEL), { mode: 'overwrite' });
  else await rm(join(folder, MODEL), { force: true });
  await writeFile(join(folder, PARAMS), `${JSON.stringify(tuned, null, 2)}\n`);
}

export function readTuned(folder: string): { params: Tuned['params']; adjustLearning: AdjustLearning } {
  let tuned: Partial<Tuned> | null = null;
  try {
    tuned = JSON.parse(readFileSync(join(folder, PARAMS), 'utf8')) as Tuned;
  } catch {
    // Reported below, like any other folder that tuning did not make.
  }
  const { params, model: name } = tuned ?? {};
  if (typeof params !== 'object')
    throw new FreshetError(`--tuned: ${folder} is not a folder that "freshet tune" has written`);
  return {
    params,
    async adjustLearning(own, step) {
      if (own !== name || !existsSync(join(folder, MODEL))) return step;
      const warmStart = await (await import('../ml/index.js')).Transformer.load(join(folder, MODEL));
      return { ...step, candidates: step.candidates.with(0, { ...step.candidates[0], warmStart }) };
    },
  };
}
