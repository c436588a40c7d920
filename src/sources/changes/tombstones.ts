import { column, columnsOf, type NamedColumn, withColumns } from '../../core/batch/batch.js';
import { flagsOf } from '../../core/batch/layout.js';
import { indicesWhere, replaced } from '../../core/batch/reshape.js';
import { spanAt, spansOf } from '../../core/batch/spans.js';
import { Change, CHANGE_FIELDS, MESSAGE_KEY, TOMBSTONE } from '../../core/change-records.js';
import { findNamed, namesOf } from '../../core/names.js';
import type { SourceReader } from '../../core/source.js';
import { Envelopes, NO_CHANGE, type RowChange } from '../../formats/debezium/envelopes.js';
import { PayloadReader } from '../../formats/debezium/payloads.js';
import type { ReadContext } from '../../formats/file-format.js';
import type { Registry } from '../../formats/messages/registry.js';
import { specOf } from '../../formats/values/column-spec.js';
import { forwarding } from '../forwarding.js';
import { changeDecoder, withChanges } from './change-rows.js';

/** Makes each tombstone of a topic delete a row. The columns in `key`, which are the value's, are read from the message's key. */
export function withTombstones(
  reader: SourceReader,
  key: readonly string[],
  timesDeletes: boolean,
  context: ReadContext & { registry?: Registry },
): SourceReader {
  const fields = reader.fields.filter(({ name }) => name !== MESSAGE_KEY && name !== TOMBSTONE);
  const keyFields = key.flatMap((name) => findNamed(fields, name) ?? []);
  const payloads = new PayloadReader(context.registry, context.warn);
  const envelopes = new Envelopes({
    key: namesOf(keyFields),
    version: undefined,
    metadata: [],
    respellers: new Map(),
  });
  const decode = changeDecoder(keyFields.map(specOf), [], context);
  const keyOf = async (message: Buffer | undefined): Promise<RowChange | string> => {
    const payload = message ? await payloads.read(message) : 'it is a tombstone with no key';
    return typeof payload === 'string' ? payload : envelopes.tombstoneOf(payload);
  };

  return forwarding(reader, {
    fields: [...fields, ...CHANGE_FIELDS],
    timesDeletes,
    async read(partition, limit) {
      const chunk = await reader.read(partition, limit, namesOf(reader.fields));
      if (!chunk) return undefined;
      const [flags, messageKeys] = [
        flagsOf(column(chunk.rows, TOMBSTONE)),
        spansOf(column(chunk.rows, MESSAGE_KEY)),
      ];
      const deleted =
        keyFields.length > 0 ? indicesWhere(flags.length, (row) => flags[row] === 1) : new Int32Array(0);
      const problems = new Map(chunk.problems);
      let patched: NamedColumn[] = [];
      if (deleted.length > 0) {
        const found: (RowChange | string)[] = [];
        for (const row of deleted) found.push(await keyOf(spanAt(messageKeys, row)));
        const decoded = await decode(found.map((own) => (typeof own === 'string' ? NO_CHANGE : own)));
        found.forEach((own, at) => {
          const detail = typeof own === 'string' ? own : decoded.problems.get(at);
          if (detail !== undefined)
            problems.set(deleted[at], { reason: 'failed', detail: `in the key of a tombstone: ${detail}` });
        });
        patched = columnsOf(decoded.rows).map(([name, data]) => [
          name,
          replaced(column(chunk.rows, name), deleted, data),
        ]);
      }
      const changes = Array.from(flags, (flag) => (flag ? { change: Change.delete } : {}));
      return { ...chunk, problems, rows: withChanges(withColumns(chunk.rows, patched), changes) };
    },
  });
}
