import { formatTime } from '../../core/duration.js';
import { withClassNames } from '../../core/class-names.js';
import { FreshetError } from '../../core/errors.js';
import type { StateChange } from '../../core/micro-batch.js';
import { namesOf, unknownName } from '../../core/names.js';
import { assignSnapshot, type Snapshot, snapshotOf, withPrefix } from '../../core/paged-array.js';
import type { Transformer } from '../../ml/core/stage.js';
import type { OnlinePipelineModel } from '../../ml/online/online-pipeline.js';
import { ModelVersionStore, type Register } from '../../operators/learn/model-versions.js';
import { COUNTS, NO_COUNTS } from '../../operators/learn/learn.js';
import { CANDIDATE_PAGES } from '../../operators/learn/candidates.js';
import { openExisting } from '../../state/checkpoint/backup.js';
import type { Checkpoint } from '../../state/checkpoint/checkpoint.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { EMPTY_MANIFEST, type Manifest } from '../commit/manifest.js';
import { modelName } from '../../planner/learn.js';

// The models in the checkpoint of a job that is not running.

export interface ModelListing {
  name: string;
  /** The labels learned so far. */
  version: number;
  candidates: string[];
  serving: string;
  pinned: string | number | null;
  versions: { version: number; time: string | null; candidate: string }[];
  promotions: { version: number; time: string | null; candidate: string }[];
}

interface Exported {
  model: Transformer;
  version: number;
}

interface StoredModel {
  name: string;
  state: OperatorState;
  versionStore: ModelVersionStore;
  version: number;
}

async function withModels<T>(
  folder: string,
  work: (models: StoredModel[], checkpoint: Checkpoint) => Promise<T>,
): Promise<T> {
  const checkpoint = await openExisting(folder);
  try {
    const models: StoredModel[] = [];
    for (const { name, id } of (checkpoint.record<Manifest>('manifest') ?? EMPTY_MANIFEST).states) {
      if (modelName(name) === name) continue;
      const state = checkpoint.state(id);
      models.push({
        name: modelName(name),
        state,
        versionStore: await ModelVersionStore.open(state),
        version: (await state.record(COUNTS, NO_COUNTS)).learned,
      });
    }
    return await work(models, checkpoint);
  } finally {
    await checkpoint.close();
  }
}

function named(models: readonly StoredModel[], name: string): StoredModel {
  const found = models.find((model) => model.name === name);
  if (!found) throw new FreshetError(unknownName('model', name, namesOf(models)));
  return found;
}

/** The candidate that `which` stands for, and its stored version if it is a number. Left out, it is what serves. */
function choose(
  { versionStore: { register } }: StoredModel,
  given: string | undefined,
): Register['candidates'][number] & { version?: number } {
  const which = given ?? (register.pinned === null ? undefined : String(register.pinned));
  const stored = register.versions.find(({ version }) => String(version) === which);
  const candidate = register.candidates.find(({ id, name }) =>
    which === undefined ? id === register.serving : name === which || id === stored?.candidate,
  );
  if (candidate) return { ...candidate, version: stored?.version };
  const known = [...namesOf(register.candidates), ...register.versions.map(({ version }) => String(version))];
  throw new FreshetError(unknownName('candidate or version', which ?? '', known));
}

export function listModels(folder: string): Promise<ModelListing[]> {
  const timeText = (time: number): string | null => (Number.isFinite(time) ? formatTime(time) : null);
  return withModels(folder, (models) =>
    Promise.resolve(
      models.map(({ name, version, versionStore: { register } }) => {
        const nameOf = (id: number): string =>
          register.candidates.find((candidate) => candidate.id === id)!.name;
        return {
          ...{
            name,
            version,
            candidates: namesOf(register.candidates),
            serving: nameOf(register.serving),
            pinned: register.pinned,
          },
          versions: register.versions.map((entry) => ({
            ...entry,
            time: timeText(entry.time),
            candidate: nameOf(entry.candidate),
          })),
          promotions: register.promotions.map((entry) => ({ ...entry, time: timeText(entry.time) })),
        };
      }),
    ),
  );
}

/** A stored version, or a candidate as it is now. */
export function exportModel(folder: string, name: string, which?: string): Promise<Exported> {
  return withModels(folder, async (models) => {
    const stored = named(models, name);
    const { versionStore, state } = stored;
    if (versionStore.register.isKeyed)
      throw new FreshetError(`"${name}" has a model for each key, and those cannot be exported`);
    const { id, version, batch } = choose(stored, which);
    if (batch === 'fixed')
      throw new FreshetError(
        `"${name}" was given a fitted model, which the checkpoint does not hold; save that one`,
      );
    if (batch) return exportFit(stored, id, version);
    const definition = await versionStore.definition(id);
    if (definition === undefined)
      throw new FreshetError(
        `"${name}" has a stage that cannot be saved; keep only plain data in its params`,
      );
    const [{ OnlinePipelineModel }, { stageFromText }] = await Promise.all([
      import('../../ml/index.js'),
      import('../../ml/core/saving.js'),
    ]);
    const blank = (await stageFromText(definition, OnlinePipelineModel)) as OnlinePipelineModel;
    const present = async (): Promise<Snapshot> => {
      // Only the checkpoint tells whether the labels were text. If they were not, their names stay empty.
      const { arrays } = withClassNames(blank.learner(), []);
      await state.pages(CANDIDATE_PAGES, withPrefix(`${id}.model`, arrays));
      return snapshotOf(arrays);
    };
    const arrays = await (version === undefined ? present() : versionStore.snapshot(version));
    const learned = { ...blank.learned, arrays, version: version ?? stored.version };
    return { model: new OnlinePipelineModel(blank.params, learned), version: learned.version };
  });
}

async function exportFit(
  { name, state, versionStore }: StoredModel,
  id: number,
  version?: number,
): Promise<Exported> {
  const [{ Transformer }, { stageFromText }, { StoredFit, unpacked }] = await Promise.all([
    import('../../ml/index.js'),
    import('../../ml/core/saving.js'),
    import('../../ml/retraining/stored-fit.js'),
  ]);
  const fit = new StoredFit();
  if (version === undefined) await state.pages(CANDIDATE_PAGES, withPrefix(`${id}.model`, fit.arrays));
  else assignSnapshot(fit.arrays, await versionStore.snapshot(version));
  if (fit.isEmpty)
    throw new FreshetError(`"${name}" has not been fitted yet; run the job past a multiple of retrain.every`);
  return {
    model: (await stageFromText(unpacked(fit.read()), Transformer)) as Transformer,
    version: fit.version,
  };
}

/** Has a candidate or a stored version serve from the next start on, whatever the others do; with none, lifts that. */
export function pinModel(folder: string, name: string, which?: string): Promise<void> {
  return withModels(folder, async (models, checkpoint) => {
    const stored = named(models, name);
    const chosen = which === undefined ? undefined : choose(stored, which);
    stored.versionStore.register.pinned = chosen?.version ?? chosen?.name ?? null;
    if (chosen) stored.versionStore.register.serving = chosen.id;
    const changes: StateChange[] = [];
    stored.state.endEpoch({
      number: checkpoint.epoch,
      checkpoint: true,
      closing: false,
      changes,
      rejections: [],
    });
    await checkpoint.commit(checkpoint.epoch, changes, new Map());
  });
}
