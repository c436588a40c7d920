import { asBuffer } from '../../core/batch/layout.js';
import type { Json } from '../../core/json.js';
import type { SinkContext, SinkWriter, Transaction } from '../../core/sink.js';
import { splitBatches } from '../../kernels/record-batch.js';
import { CHECK_MILLISECONDS, type Destination } from '../destination.js';
import type { SinkTopic } from './sink-topic.js';

/** What a task's state keeps of a sink. `wroteAt` is the wall clock's time, in milliseconds, when its rows were last committed. */
type Prepared = { topic: string; position: Json; wroteAt: number };

/**
 * Drops what a task has saved if that is of another topic, or from before a reset. A member takes tasks over at any time,
 * so its `--reset` must not apply to rows that were written after it started.
 */
export function joinedContext(context: SinkContext, topic: string): SinkContext {
  const resetAt = context.transaction!.resetAt(context.name) ?? -Infinity;
  const saved = context.saved as Prepared | null | undefined;
  return { ...context, saved: saved?.topic === topic && saved.wroteAt > resetAt ? saved : undefined };
}

/** In a cluster the rows commit with the task's state, so nothing is staged, and nothing is left to publish. */
export function joinedWriter(
  { encode, encoding, adopt, close }: Destination,
  target: SinkTopic,
  { saved }: SinkContext,
  transaction: Transaction,
): SinkWriter<Uint8Array> {
  let wroteAt = (saved as Prepared | undefined)?.wroteAt ?? 0;
  let checkedAt = performance.now();
  const afterSending = async (ends: ReadonlyMap<string, number>): Promise<() => void> => {
    const { onPublished } = await target.checkAfterSending(ends);
    return () => {
      onPublished();
      wroteAt = Date.now();
    };
  };
  return {
    encode,
    encoding,
    adopt,
    close,
    async prepare(pieces): Promise<Prepared> {
      // A commit checks only the partitions that it writes to.
      if (performance.now() - checkedAt > CHECK_MILLISECONDS) {
        await target.checkWithRetry();
        checkedAt = performance.now();
      }
      const drafts = pieces.flatMap((piece) => splitBatches(asBuffer(piece)));
      transaction.add(target.name, drafts, afterSending);
      return { topic: target.name, position: target.position, wroteAt };
    },
    publish: () => Promise.resolve(),
  };
}
