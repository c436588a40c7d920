import { FreshetError } from '../core/errors.js';
import { csvFormat } from './csv/csv-format.js';
import { RaggedFileError } from './csv/detect-table.js';
import type { FileFormat, InputFile, ReadContext } from './file-format.js';
import { jsonFormat } from './json/json-format.js';
import { convertedFormat, toParquet } from './parquet/converted.js';
import { parquetFormat } from './parquet/parquet-format.js';
import { formatOfName } from './file-names.js';
import { type FormatName, type ReadOptions, warnOfTextOptions } from './read-options.js';
import { ORC_REFUSAL } from './refusals.js';
import { fileBytes, firstBytes } from './text/bytes.js';
import { linesFormat } from './text/lines.js';
import { examine } from './text/sample.js';
import { textFileFormat } from './text/text-file-format.js';

/** What files start with, in hexadecimal. */
const SIGNATURES: Record<string, FormatName> = {
  '50415231': 'parquet',
  '4152524f5731': 'arrow',
  ffffffff: 'arrow',
  '4f626a01': 'avro',
  '504b0304': 'xlsx',
};

const UNREADABLE: Record<string, string> = {
  d0cf11e0: 'an old Excel workbook; save it as .xlsx or CSV',
  '28b52ffd': 'compressed with zstd; unpack it first, or use gzip',
  '425a6839': 'compressed with bzip2; unpack it first, or use gzip',
  fd377a58: 'compressed with xz; unpack it first, or use gzip',
  '25504446': 'a PDF, which holds no table that can be read',
};

/** The options with `format` settled: as given, or else by the file's first bytes, its name, and last its lines. */
export async function withFormat(
  file: InputFile,
  { options, warn }: ReadContext,
): Promise<ReadOptions & { format: FormatName }> {
  const { bytes } = await firstBytes(fileBytes(file), 256);
  const start = bytes.toString('hex', 0, 8);
  const refusal = Object.keys(UNREADABLE).find((signature) => start.startsWith(signature));
  if (refusal) throw new FreshetError(`${file.name}: this is ${UNREADABLE[refusal]}`);
  // Text can start with "PAR1" too, but holds no control bytes.
  const isBinary = bytes.some((byte) => byte < 9);
  if (isBinary && bytes.toString('latin1', 0, 3) === 'ORC')
    throw new FreshetError(`${file.name}: ${ORC_REFUSAL}`);
  const signed = isBinary
    ? Object.entries(SIGNATURES).find(([signature]) => start.startsWith(signature))?.[1]
    : undefined;
  if (signed && options.format && options.format !== signed) {
    throw new FreshetError(
      `${file.name}: this is not ${options.format}, but looks like ${signed}; read it with that format`,
    );
  }

  // A name does not promise that each record has a line of its own, as the option does.
  const byName = formatOfName(file.name);
  const named = byName === 'jsonl' ? 'json' : byName;
  const isJson = /^[\xbb-\xff]{0,3}\s*([`~]{3}.*\s+)?(\[\s*)?\{/.test(
    bytes.toString('latin1').replaceAll('\0', ''),
  );
  let format = options.format ?? signed ?? named ?? (isJson ? 'json' : 'csv');
  if (!options.format && format === 'csv' && !options.schema) {
    const examined = await examine(csvFormat, file, { options, warn: () => {} }).catch((error: unknown) => {
      if (!(error instanceof RaggedFileError)) throw error;
      warn(
        `${file.name}: the lines have no common number of fields, so each is read whole, as the column "value"`,
      );
      return 'ragged' as const;
    });
    const isList =
      examined === 'ragged' ||
      (/\.(txt|text|log|dat|data)(\.gz)?$/i.test(file.name) && examined?.layout.dialect.names.length === 1);
    if (isList && options.header === undefined) format = 'text';
  }
  warnOfTextOptions(format, options, warn);
  return {
    ...options,
    format,
    sep: options.sep ?? (options.format === 'tsv' ? '\t' : format === 'xlsx' ? ',' : undefined),
  };
}

/** The rarer formats need libraries that are slow to load, and load them only when they are used. */
export async function fileFormat(name: FormatName): Promise<FileFormat> {
  switch (name) {
    case 'csv':
    case 'tsv':
      return textFileFormat(csvFormat);
    case 'json':
    case 'jsonl':
      return textFileFormat(jsonFormat);
    case 'text':
      return textFileFormat(linesFormat);
    case 'parquet':
      return parquetFormat;
    case 'arrow':
      return convertedFormat(
        'an Arrow file',
        toParquet((await import('./arrow/arrow-format.js')).readArrow),
        parquetFormat,
      );
    case 'avro':
      return convertedFormat(
        'an Avro file',
        toParquet((await import('./avro/avro-format.js')).readAvro),
        parquetFormat,
      );
    case 'xlsx':
      return (await import('./xlsx/xlsx-format.js')).xlsxFormat(textFileFormat(csvFormat));
  }
}
