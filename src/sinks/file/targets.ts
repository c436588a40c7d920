import { basename, dirname, join } from 'node:path';
import { filesUnder, statIfThere } from '../../core/files.js';
import { DIFF, DIFF_FIELD } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { SinkContext } from '../../core/sink.js';
import { escapeGlob } from '../../formats/list-files.js';
import { writePartitions } from '../../formats/partition-folders.js';
import { refuseToWriteInTable } from '../../formats/table-formats.js';
import { copySql, extensionOf, type Output, PARQUET } from '../../formats/write-options.js';
import type { Connection } from '../../sql/duckdb/connection.js';
import { Database } from '../../sql/duckdb/database.js';
import { SqlError } from '../../sql/duckdb/errors.js';
import { quoteNames, quoteText } from '../../sql/quote.js';
import { PART_FILE } from './owner-file.js';
import type { RollingTarget } from './rolling.js';

/** A table of more rows than this is written under a memory limit of its own, unless the job has set one. */
const LARGE_TABLE_ROWS = 100_000;
const LARGE_TABLE_MEMORY = '128MB';

export interface TargetSetup {
  path: string;
  output: Output;
  database: Database;
  context: SinkContext;
  /** Milliseconds for which rows may wait, if the user said. */
  rollAfter: number | undefined;
  rollRows: number;
}

/** A folder that gains a file, in each partition that has rows, at every roll. */
export function folderTarget({
  path,
  output,
  database,
  context,
  rollAfter = 300_000,
  rollRows,
}: TargetSetup): RollingTarget {
  return {
    root: path,
    async existing() {
      await refuseToWriteInTable(path);
      return (await statIfThere(path))
        ? (await filesUnder(path)).filter((file) => PART_FILE.test(basename(file)))
        : [];
    },
    isDue: (rows, age) => rows >= rollRows || age >= rollAfter,
    async roll({ rows, folder, number }) {
      const stem = `part-${String(number).padStart(6, '0')}`;
      const file = join(folder, `${stem}.${extensionOf(output)}`);
      if (output.partitionBy.length > 0)
        await writePartitions(`(${rows})`, context.fields, folder, output, stem, {
          database,
          warn: context.warn,
        });
      else
        await database.use((connection) =>
          connection.execute(copySql(`(${rows})`, context.fields, file, output)),
        );
      return false;
    },
  };
}

/** One file that is written anew at every roll. The interval grows with the time that this takes, to keep its share small. */
function replacedFile(
  setup: TargetSetup,
  usualInterval: number,
  write: RollingTarget['roll'],
): RollingTarget {
  let took = 0;
  return {
    root: dirname(setup.path),
    existing: async () => ((await statIfThere(setup.path)) ? [setup.path] : []),
    isDue: (_rows, age) => age >= Math.max(setup.rollAfter ?? usualInterval, 10 * took),
    async roll(roll) {
      const started = Date.now();
      return write(roll).finally(() => (took = Date.now() - started));
    },
  };
}

/** One Parquet file. It cannot grow in place, so each roll writes its old rows and the new ones. */
export function parquetFileTarget(setup: TargetSetup): RollingTarget {
  const { path, output, database, context } = setup;
  const target = replacedFile(setup, 60_000, async ({ rows, folder, number }) => {
    const old =
      number > 0
        ? `FROM read_parquet(${quoteText(escapeGlob(path))}, hive_partitioning = false) UNION ALL BY NAME `
        : '';
    await database.use((connection) =>
      connection.execute(copySql(`(${old}(${rows}))`, context.fields, join(folder, basename(path)), output)),
    );
    return false;
  });
  return { ...target, rewritten: path };
}

/** The present table of an updating output, in the order of its key. */
export function tableTarget(setup: TargetSetup): RollingTarget {
  const { path, output, database, context } = setup;
  const names = quoteNames(namesOf(context.fields));
  return replacedFile(setup, 1000, async ({ rows, folder, carry }) => {
    // With a key, each key's last change wins. Without one, a row appears as many times as it was inserted and not retracted.
    const net = context.key
      ? `(SELECT * FROM (SELECT *, row_number() OVER () AS __place FROM (${rows}))
          QUALIFY __place = max(__place) OVER (PARTITION BY ${context.key.length > 0 ? quoteNames(context.key) : 'NULL'}) AND ${DIFF} > 0)`
      : `(SELECT ${names}, CAST(sum(${DIFF}) AS INTEGER) AS ${DIFF} FROM (${rows}) GROUP BY ALL HAVING sum(${DIFF}) > 0)`;
    const repeated = `SELECT *, unnest(range(${DIFF})) AS __copy FROM read_parquet(${quoteText(escapeGlob(carry))}, hive_partitioning = false)`;
    const table = `(${repeated} ORDER BY ${context.key?.length ? quoteNames(context.key) : names})`;
    await inBoundedMemory(database, rows, async (connection) => {
      await connection.execute(copySql(net, [...context.fields, DIFF_FIELD], carry, PARQUET));
      await connection.execute(copySql(table, context.fields, join(folder, basename(path)), output));
    });
    return true;
  });
}

/** Runs statements that sort `rows`. DuckDB spills only at its limit, which by default is most of the machine's memory. */
async function inBoundedMemory(
  database: Database,
  rows: string,
  work: (connection: Connection) => Promise<void>,
): Promise<void> {
  const { memoryLimit, tempDir } = database.options;
  const isLarge = (connection: Connection): Promise<boolean> =>
    connection.value<boolean>(`SELECT count(*) > ${LARGE_TABLE_ROWS} FROM (${rows})`);
  if (memoryLimit === undefined && (await database.use(isLarge))) {
    const bounded = new Database({ threads: 1, memoryLimit: LARGE_TABLE_MEMORY, tempDir });
    try {
      return await bounded.use(work);
    } catch (error) {
      // Very wide rows need more than the limit for one vector.
      if (!(error instanceof SqlError && error.kind === 'Out of Memory')) throw error;
    } finally {
      await bounded.close();
    }
  }
  await database.use(work);
}
