import { type RecordBatch, RecordBatchStreamWriter, tableFromIPC } from 'apache-arrow';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Row, toRows } from '../core/batch.js';
import { FreshetError } from '../core/errors.js';
import { statIfThere, syncPath } from '../core/files.js';
import type { SinkConnector, SinkWriter } from '../core/sink.js';

/** Which commit some rows belong to. Epochs rise within a checkpoint. */
export interface Commit {
  readonly checkpoint: string;
  readonly epoch: number;
}

/** A sink of your own. It is exactly-once if `write` stores the commit atomically with the rows, and `last` reads it back. */
export interface Sink {
  /** Says where it writes. */
  readonly id: string;
  /** Takes the rows of one commit, once they are safe in the checkpoint. Those of an updating output have `__diff`. */
  write(rows: Row[], commit: Commit): void | Promise<void>;
  /** The last commit that was written. Without it, the rows of one commit may be written again after a crash. */
  last?(): Commit | undefined | Promise<Commit | undefined>;
  close?(): void | Promise<void>;
}

/** `epoch` names the staged rows, if there are any. Until the sink is `ours`, it may still hold another job's commit. */
type Prepared = { epoch: number | null; ours: boolean };

export function customSink(sink: Sink): SinkConnector {
  return {
    identity: sink.id,
    async open({ name, checkpoint, saved, reset, staging }) {
      const last = await sink.last?.();
      const id = checkpoint?.id ?? 'none';
      let state = (saved as Prepared | undefined) ?? { epoch: null, ours: !reset };
      if (checkpoint && last && state.ours && (last.checkpoint !== id || last.epoch > checkpoint.epoch)) {
        const problem =
          last.checkpoint === id
            ? 'is ahead of the checkpoint, which must have been restored'
            : 'was written by another job, or this one has lost its checkpoint';
        throw new FreshetError(`${sink.id} ${problem}; pass --reset ${name} to write to it all the same`);
      }
      const writer: SinkWriter<RecordBatch> = {
        encode: (rows) => Promise.resolve(rows),
        async prepare(pieces, { epoch }) {
          if (pieces.length === 0) return (state = { epoch: null, ours: state.ours || state.epoch !== null });
          const path = join(staging, String(epoch));
          await mkdir(staging, { recursive: true });
          await writeFile(path, RecordBatchStreamWriter.writeAll(pieces).toUint8Array(true));
          if (checkpoint) await Promise.all([syncPath(path, 'file'), syncPath(staging, 'folder')]);
          return (state = { epoch, ours: state.ours || state.epoch !== null });
        },
        async publish({ epoch }: Prepared) {
          const path = join(staging, String(epoch));
          if (epoch === null || !(await statIfThere(path))) return;
          const isWritten =
            last?.checkpoint === id && last.epoch === epoch && epoch <= (checkpoint?.epoch ?? 0);
          if (!isWritten)
            await sink.write(tableFromIPC(Uint8Array.from(await readFile(path))).batches.flatMap(toRows), {
              checkpoint: id,
              epoch,
            });
          await rm(staging, { recursive: true });
        },
        close: async () => sink.close?.(),
      };
      return writer;
    },
  };
}
