import * as z from 'zod';
import { type Duration, MILLISECOND, parseDuration } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import { statIfThere } from '../../core/files.js';
import { durationOption } from '../../core/options.js';
import type { SinkConnector } from '../../core/sink.js';
import { formatOfName } from '../../formats/file-names.js';
import { shownPath } from '../../formats/list-files.js';
import { textEncodingOf } from '../../formats/text-encoding.js';
import {
  isLineBased,
  outputFor,
  writeOptionFields,
  type EncodeOptions,
} from '../../formats/write-options.js';
import type { Database } from '../../sql/duckdb/database.js';
import { AppendingWriter } from './appending.js';
import { RollingWriter } from './rolling.js';
import { folderTarget, parquetFileTarget, tableTarget } from './targets.js';

export interface FileSinkOptions extends EncodeOptions {
  /** The longest that rows wait before they appear, in a folder, a Parquet file or the file of an updating output. */
  rollAfter?: Duration;
  /** A folder gains new files when this many rows have gathered. The default is 4,000,000. */
  rollRows?: number;
}

export const fileSinkFields = {
  ...writeOptionFields,
  rollAfter: durationOption.optional(),
  rollRows: z.int().min(1).optional(),
} satisfies Record<keyof FileSinkOptions, z.ZodType>;

/** A row group of Parquet is gathered in memory, so one of wide rows has fewer than DuckDB's usual number. */
const ROW_GROUP = { rows: 122_880, values: 2 ** 21 };

/** A file, or a folder of files if the path ends in a slash or the output is partitioned. */
export function fileSink(
  place: { path: string; identity: string; isFolder: boolean },
  options: FileSinkOptions,
  database: Database,
): SinkConnector {
  const { path, identity } = place;
  const isFolder =
    place.isFolder || options.partitionBy !== undefined || (!formatOfName(path) && !/\.\w+$/.test(path));
  return {
    identity: isFolder ? `${identity}/` : identity,
    encoding(fields, updating) {
      if (updating || isFolder) return undefined;
      try {
        return textEncodingOf(fields, outputFor(path, options, fields));
      } catch (error) {
        if (error instanceof FreshetError) return undefined;
        throw error;
      }
    },
    async open(context) {
      const output = outputFor(path, options, context.fields, isFolder ? 'parquet' : undefined);
      if (!isLineBased(output.format) && output.format !== 'parquet') {
        throw new FreshetError(
          `a stream cannot be written as ${output.format}; use CSV, JSON Lines or Parquet`,
        );
      }
      const stats = await statIfThere(path);
      if (stats && (isFolder ? !stats.isDirectory() : !stats.isFile())) {
        throw new FreshetError(
          `${shownPath(path)} exists, and is not a ${isFolder ? 'folder' : 'plain file'}; write to another path${path.startsWith('/dev/') ? ', or to console or none' : ''}`,
        );
      }
      if (context.updating && isFolder)
        throw new FreshetError(
          'this output updates its rows, so it needs one file that can be replaced, not a folder',
        );
      if (!context.updating && !isFolder && isLineBased(output.format))
        return AppendingWriter.open(path, output, database, context);

      const rollAfter =
        options.rollAfter === undefined ? undefined : parseDuration(options.rollAfter) / MILLISECOND;
      const rowGroupRows = Math.min(ROW_GROUP.rows, Math.ceil(ROW_GROUP.values / context.fields.length));
      const rollRows = options.rollRows ?? 4_000_000;
      const setup = { path, output: { ...output, rowGroupRows }, database, context, rollAfter, rollRows };
      const target = context.updating ? tableTarget : isFolder ? folderTarget : parquetFileTarget;
      return RollingWriter.open(path, target(setup), database, context);
    },
  };
}
