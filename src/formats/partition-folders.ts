// Writes `column=value` folders that Spark can read. DuckDB escapes each byte of UTF-8, which Spark takes for a character of its own,
// and gives the empty string a folder on which Spark fails.
import type { Field } from 'apache-arrow';
import { mkdir, rename, rm } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { isText } from '../core/batch/types.js';
import type { Warn } from '../core/errors.js';
import { filesUnder, statIfThere } from '../core/files.js';
import type { Database } from '../sql/duckdb/database.js';
import { quoteName, quoteText } from '../sql/quote.js';
import { NULL_PARTITION } from './list-files.js';
import { copySql, type Output } from './write-options.js';

/** Writes the rows of `from` into `folder`, which must be empty and not yet published. Its files are called `stem`, with a number. */
export async function writePartitions(
  from: string,
  fields: readonly Field[],
  folder: string,
  output: Output,
  stem: string,
  { database, warn }: { database: Database; warn: Warn },
): Promise<void> {
  // DuckDB would write this text and null to one file, and lose the rows of one of them.
  const replaced = fields
    .filter(({ name, type }) => isText(type) && output.partitionBy.includes(name))
    .map(({ name }) => quoteName(name))
    .map((name) => `CASE WHEN ${name} = ${quoteText(NULL_PARTITION)} THEN '' ELSE ${name} END AS ${name}`);
  const rows = replaced.length > 0 ? `(SELECT * REPLACE (${replaced.join(', ')}) FROM ${from})` : from;
  await database.use((connection) => connection.execute(copySql(rows, fields, folder, output, stem)));

  const emptied = new Set<string>();
  for (const file of await filesUnder(folder)) {
    const written = relative(folder, dirname(file)).split(sep);
    const wanted = written.map((name, at) => {
      if (!name.endsWith('=')) return forSpark(name);
      warn(
        `partitionBy: the column "${output.partitionBy[at]}" has empty text, which no folder can stand for, so it will be read back as null, as it is from Spark; to keep it apart, replace it with a word`,
      );
      return forSpark(name) + NULL_PARTITION;
    });
    const first = wanted.findIndex((name, at) => name !== written[at]);
    if (first < 0) continue;
    await mkdir(join(folder, ...wanted), { recursive: true });
    await rename(file, await freeName(join(folder, ...wanted), stem, file.slice(file.lastIndexOf('.'))));
    emptied.add(join(folder, ...written.slice(0, first + 1)));
  }
  for (const path of emptied) await rm(path, { recursive: true });
}

/** Spark parses a number before it looks for escapes, so the sign of an exponent is not escaped either. */
function forSpark(name: string): string {
  return name
    .replace(/(%[89A-F][\dA-F])+/g, (bytes) => decodeURIComponent(bytes))
    .replace(/(?<==-?[\d.]+e)%2B(?=\d+$)/, '+');
}

async function freeName(folder: string, stem: string, extension: string): Promise<string> {
  for (let number = 0; ; number++) {
    const path = join(folder, `${stem}-${number}${extension}`);
    if (!(await statIfThere(path))) return path;
  }
}
