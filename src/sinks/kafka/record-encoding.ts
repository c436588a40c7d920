import type { Field } from 'apache-arrow';
import type { KafkaSinkOptions } from '../../clients/kafka/options.js';
import { findNamed, namesOf } from '../../core/names.js';
import type { RecordEncoding } from '../../core/output-encoding.js';
import { builtInFormat } from '../../formats/messages/message-format.js';
import type { EncodeOptions } from '../../formats/write-options.js';
import { valueTypeOf } from '../../kernels/arrow.js';

/** The encoding with which the kernels alone make a sink's record batches of these columns, if there is one. */
export function recordEncodingOf(
  setup: {
    format: string | undefined;
    options: KafkaSinkOptions;
    writeOptions: Omit<EncodeOptions, 'format'>;
  },
  fields: readonly Field[],
  updating: boolean,
): RecordEncoding | undefined {
  const { key, timestamp, headers, compression = 'lz4' } = setup.options;
  const format = builtInFormat(setup.format);
  if (updating || headers !== undefined || !format || format.holdsNull) return undefined;
  if (fields.length === 0 || !fields.every(({ type }) => valueTypeOf(type))) return undefined;
  const encoder = format.encoder(fields, setup.writeOptions, { topic: '' });
  const value = 'sql' in encoder ? encoder.encoding : undefined;
  const keyNames = [key ?? []].flat();
  const keys = namesOf(keyNames.flatMap((name) => findNamed(fields, name) ?? []));
  const time = timestamp === undefined ? undefined : findNamed(fields, timestamp);
  if (!value || keys.length < (key === undefined ? 0 : Math.max(1, keyNames.length))) return undefined;
  if (timestamp !== undefined && !(time && valueTypeOf(time.type)!.kind.startsWith('timestamp')))
    return undefined;
  const asKey = { names: keys, separator: ',', nullText: '', asMessages: true };
  return {
    format: 'record batches',
    value,
    key: key === undefined ? undefined : { ...asKey, format: keys.length === 1 ? 'text' : 'json' },
    timestamp: time?.name,
    isLz4: compression === 'lz4',
  };
}
