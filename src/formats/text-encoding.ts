// Decides when the kernels can write a text file in place of DuckDB's COPY.
import type { Field } from 'apache-arrow';
import { namesOf } from '../core/names.js';
import type { TextEncoding } from '../core/text-encoding.js';
import { valueTypeOf } from '../kernels/arrow.js';
import { isLineBased, type Output, quotesNulls } from './write-options.js';

/** The encoding with which `encodeText` gives the very bytes of the rows in this file, if there is one. */
export function textEncodingOf(fields: readonly Field[], output: Output): TextEncoding | undefined {
  return !output.gzip && fields.every(({ type }) => valueTypeOf(type))
    ? dialectOf(fields, output)
    : undefined;
}

/** The encoding that the options ask for, whatever the columns' types and the compression. */
export function dialectOf(fields: readonly Field[], output: Output): TextEncoding | undefined {
  const { format, sep = format === 'tsv' ? '\t' : ',', nullValue = '' } = output;
  const names = namesOf(fields);
  // DuckDB changes or refuses names that are empty or that differ only in case.
  const distinct = new Set(names.filter(Boolean).map((name) => name.toLowerCase()));
  if (names.length === 0 || distinct.size < names.length) return undefined;
  if (!isLineBased(format) || output.partitionBy.length > 0) return undefined;
  if (format === 'json' || format === 'jsonl') return { format: 'json', names, separator: ',', nullText: '' };
  if (output.formulaSafe) return undefined;
  if (format === 'text') return { format, names, separator: ',', nullText: '' };
  // DuckDB refuses these, and says why.
  if (/["\0]/.test(sep + nullValue) || nullValue.includes(sep)) return undefined;
  return {
    format: 'csv',
    names,
    separator: sep,
    nullText: nullValue,
    quotesNulls: quotesNulls(fields, output),
  };
}
