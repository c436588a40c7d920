import type { RecordBatch } from 'apache-arrow';

/** Smaller buffers may be shared between columns, or be part of Node's pool. */
const LEAST_BYTES = 2 ** 16;

let closed: InstanceType<typeof MessageChannel>['port1'] | undefined;

/**
 * Frees the memory of flat columns at once. Nothing else may use it. V8 makes a full collection for every 64 MB of buffers that
 * outlive a few batches, and fresh memory takes longer to fill than memory that is used again.
 */
export function freeRows({ data }: RecordBatch): void {
  const views = data.children.flatMap(({ values, valueOffsets }) => [
    values as ArrayBufferView | undefined,
    valueOffsets,
  ]);
  free(views);
}

/** The same for any views, with all of the buffers that they lie in. */
export function free(views: readonly (ArrayBufferView | undefined)[]): void {
  const buffers = new Set(
    views.flatMap((view) => (view && view.byteLength >= LEAST_BYTES ? view.buffer : [])),
  );
  if (buffers.size === 0) return;
  // A buffer that is moved to a closed port is dropped.
  if (!closed) (closed = new MessageChannel().port1).close();
  closed.postMessage(null, [...buffers] as ArrayBuffer[]);
}
