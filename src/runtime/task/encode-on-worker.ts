import type { RecordBatch } from 'apache-arrow';
import type { EncodedRows, OutputEncoding } from '../../core/output-encoding.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import { isPartOfMore } from '../../kernels/vector.js';
import type { WorkerPool } from '../../kernels/workers/worker-pool.js';

/** Fewer rows take less time to encode than to send. */
const FEWEST_ROWS = 4096;

/** Has an idle worker encode an output's rows. It gives `undefined` where the sink is to encode them, with the same result. */
export async function encodeOnWorker(
  workers: WorkerPool,
  output: { name: string; encoding: OutputEncoding },
  { schema, data, numRows }: RecordBatch,
): Promise<EncodedRows | undefined> {
  const types = schema.fields.map(({ type }) => valueTypeOf(type));
  if (numRows < FEWEST_ROWS || types.includes(undefined)) return undefined;
  const columns = data.children.map((child, at) => buffersOf(child, types[at]!));
  if (columns.some(isPartOfMore)) return undefined;
  const result = await workers.runIfIdle({
    decoder: { kind: 'columns', columns: schema.fields.map(({ name }) => ({ name })), isComplete: true },
    fragment: { branches: [{ output }], keepsColumns: false },
    slice: { bytes: new Uint8Array(0), limit: numRows, atEnd: true, columns },
  });
  return result?.branches?.[0]?.encoded;
}
