import type { Warn } from '../core/errors.js';
import type { InputFile } from './file-format.js';
import type { FormatName } from './read-options.js';

const EXTENSIONS: Record<string, FormatName> = {
  csv: 'csv',
  tsv: 'tsv',
  tab: 'tsv',
  json: 'json',
  jsonl: 'jsonl',
  ndjson: 'jsonl',
  parquet: 'parquet',
  pq: 'parquet',
  arrow: 'arrow',
  arrows: 'arrow',
  feather: 'arrow',
  ipc: 'arrow',
  avro: 'avro',
  xlsx: 'xlsx',
  xlsm: 'xlsx',
};

export function formatOfName(path: string): FormatName | undefined {
  const extension = /\.(\w+)(\.gz)?$/i.exec(path.replace(/\.gz$/i, ''))?.[1].toLowerCase() ?? '';
  return Object.hasOwn(EXTENSIONS, extension) ? EXTENSIONS[extension] : undefined;
}

/** A folder may hold notes and other files beside its data. Those of another kind are passed over, with a warning. */
export function dataFiles<File extends InputFile & { caveat?: string }>(
  files: readonly File[],
  chosen: FormatName | undefined,
  warn: Warn,
): File[] {
  for (const caveat of new Set(files.map((file) => file.caveat))) if (caveat) warn(caveat);
  const family = (format: FormatName | undefined): string | undefined =>
    format === 'jsonl' ? 'json' : format === 'tsv' ? 'csv' : format;
  const kinds = files.map(({ name }) => family(formatOfName(name.replace(/\.\d+$/, ''))));
  const wanted = family(chosen) ?? kinds.find(Boolean);
  if (wanted === undefined || !kinds.includes(wanted)) return [...files];
  files.forEach(
    ({ name }, at) =>
      kinds[at] !== wanted && warn(`${name}: passed over, as it is not named like a ${wanted} file`),
  );
  return files.filter((_, at) => kinds[at] === wanted);
}
