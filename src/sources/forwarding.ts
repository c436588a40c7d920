import type { SourceReader } from '../core/source.js';

/** A reader that changes the rows of another, and leaves its partitions, its position and its end to that one. */
export function forwarding(
  reader: SourceReader,
  own: Pick<SourceReader, 'fields' | 'read'> & Partial<SourceReader>,
): SourceReader {
  return {
    get partitions() {
      return reader.partitions;
    },
    get fraction() {
      return reader.fraction;
    },
    position: (unread) => reader.position(unread),
    numberOf: reader.numberOf?.bind(reader),
    describe: reader.describe?.bind(reader),
    onCommit: reader.onCommit?.bind(reader),
    close: () => reader.close(),
    timesDeletes: reader.timesDeletes,
    transactions: reader.transactions,
    ...own,
  };
}
