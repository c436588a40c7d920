import { formatTime } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { unknownName } from '../core/names.js';
import { openExisting } from '../state/checkpoint/backup.js';
import { EMPTY_MANIFEST, type Manifest } from './commit/manifest.js';
import type { SourceRecord } from './task/source-operator.js';
import type { SinkRecord } from './task/sink-operator.js';
import type { Phase } from './task/task.js';

export interface CheckpointReport {
  id: string;
  format: number;
  epoch: number;
  phase: Phase;
  sources: { name: string; from: string; records: number; latest: string | null }[];
  states: { name: string; about: string; entries: number; bytes: number }[];
  sinks: { name: string; to: string }[];
}

/** What the checkpoint of a job that is not running holds. */
export async function inspect(folder: string): Promise<CheckpointReport> {
  const checkpoint = await openExisting(folder);
  try {
    const states = [];
    for (const { name, about, id } of (checkpoint.record<Manifest>('manifest') ?? EMPTY_MANIFEST).states)
      states.push({ name, about, ...(await checkpoint.measure(id)) });
    const sources = checkpoint.recordsOf<SourceRecord>('source').map(([name, { identity, partitions }]) => {
      const latest = Math.max(...partitions.map(({ clock }) => clock.highest));
      return {
        name,
        from: identity,
        records: partitions.reduce((total, { records }) => total + records, 0),
        latest: latest > -Infinity ? formatTime(latest) : null,
      };
    });
    const sinks = checkpoint
      .recordsOf<SinkRecord>('sink')
      .map(([name, { identity }]) => ({ name, to: identity }));
    return {
      id: checkpoint.id,
      format: checkpoint.format,
      epoch: checkpoint.epoch,
      phase: checkpoint.record<Phase>('phase') ?? 'open',
      sources,
      states,
      sinks,
    };
  } finally {
    await checkpoint.close();
  }
}

/** Drops pieces of state, so that the next start makes them anew. */
export async function resetStates(folder: string, names: readonly string[]): Promise<void> {
  const checkpoint = await openExisting(folder);
  try {
    const manifest = checkpoint.record<Manifest>('manifest') ?? EMPTY_MANIFEST;
    const known = manifest.states.map(({ name }) => name);
    const stray = names.find((name) => !known.includes(name));
    if (stray !== undefined)
      throw new FreshetError(
        `${unknownName('state', stray, known)}; a source or a sink is reset at the start, by --reset`,
      );
    const dropped = [
      ...manifest.dropped,
      ...manifest.states.flatMap(({ name, id }) => (names.includes(name) ? id : [])),
    ];
    const states = manifest.states.filter(({ name }) => !names.includes(name));
    await checkpoint.commit(checkpoint.epoch, [], new Map([['manifest', { ...manifest, states, dropped }]]));
    for (const id of dropped) await checkpoint.dropState(id);
  } finally {
    await checkpoint.close();
  }
}
