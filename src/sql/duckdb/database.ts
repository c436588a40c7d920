import type * as raw from '@duckdb/node-bindings';
import { isDeepStrictEqual } from 'node:util';
import { inBackground } from '../../core/errors.js';
import { Scratch } from '../../core/files.js';
import { quoteText } from '../quote.js';
import { duckdb } from './bindings.js';
import { Connection } from './connection.js';
import { toSqlError } from './errors.js';
import { MACROS } from './macros.js';

export interface DatabaseOptions {
  /** The default is one for each core, or as many as the memory limit has room for. */
  threads?: number;
  /** For example `'2GB'`. Past it, DuckDB spills to `tempDir`. */
  memoryLimit?: string;
  tempDir?: string;
  /** Set where prepared statements run over micro-batches. */
  forMicroBatches?: boolean;
  /** Makes a query fail at the memory limit, so that nothing is written to disk. */
  neverSpills?: boolean;
}

/** A thread of a large sort holds about this much that it cannot spill: a limit of 100 MB, as DuckDB rounds it. */
const BYTES_PER_THREAD = 99e6;
const FIT_THREADS_TO_MEMORY = `SET GLOBAL threads = greatest(1, least(current_setting('threads'),
  try(parse_formatted_bytes(current_setting('memory_limit'))) // ${BYTES_PER_THREAD}))`;

const USUAL_JOB: DatabaseOptions = { threads: 1, forMicroBatches: true };
const WARM_UP = `SELECT json_deserialize_sql(json_serialize_sql('SELECT count(*), a + 1 FROM f(INTERVAL 1 HOUR) GROUP BY ALL'));
  WITH t AS (SELECT now()::TIMESTAMP AS a, 1 AS b) SELECT a + INTERVAL 1 HOUR, count(*), avg(b) FROM t GROUP BY ALL`;
const openedAhead: Promise<raw.Database>[] = [];

/** An in-memory DuckDB instance with its temporary folder. It starts on first use. */
export class Database {
  readonly scratch: Scratch;
  private instance?: Promise<raw.Database>;
  private macros?: Promise<void>;
  private readonly connections = new Set<Connection>();
  private readonly idle: Connection[] = [];
  private names = 0;
  private limit?: string;

  constructor(readonly options: DatabaseOptions = {}) {
    this.scratch = new Scratch(options.tempDir);
  }

  /** A name for a table or a step of ours that is new in this database. */
  uniqueName(kind: string): string {
    return `__${kind}${++this.names}`;
  }

  /** A connection of the caller's own. It is closed at the latest with the database. */
  async connect(): Promise<Connection> {
    // A transaction would not see macros that are defined after it began.
    await this.defineMacros();
    return this.newConnection();
  }

  /** Defining the macros takes as long as opening DuckDB, and a job that the kernels run mostly needs none. */
  defineMacros(): Promise<void> {
    return (this.macros ??= this.newConnection().then(async (connection) => {
      await connection.execute(MACROS).finally(() => connection.close());
    }));
  }

  /** Lends a connection for the length of `work`. */
  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection =
      this.idle.pop() ??
      (await (this.options.forMicroBatches ? this.newConnection(() => this.defineMacros()) : this.connect()));
    try {
      return await work(connection);
    } finally {
      if (this.connections.has(connection)) this.idle.push(connection);
    }
  }

  /**
   * Returns the free memory of the whole process to the system. glibc keeps up to 64 MB for each thread that has used as much, and
   * Node cannot ask for it back, but DuckDB does whenever its limit is set.
   */
  releaseMemory(): Promise<void> {
    return this.use(async (connection) => {
      this.limit ??=
        this.options.memoryLimit ??
        (await connection.value<string>("SELECT current_setting('memory_limit')"));
      await connection.execute(`SET GLOBAL memory_limit = ${quoteText(this.limit)}`);
    });
  }

  /** Makes the statements that are running fail. */
  interrupt(): void {
    for (const connection of this.connections) duckdb.interrupt(connection.handle);
  }

  async close(): Promise<void> {
    const instance = await this.instance?.catch(() => undefined);
    await Promise.all([...this.connections].map((connection) => connection.close()));
    this.idle.length = 0;
    this.instance = this.macros = undefined;
    if (instance) duckdb.close_sync(instance);
    this.scratch.remove();
  }

  private async newConnection(defineMacros?: () => Promise<void>): Promise<Connection> {
    const handle = await duckdb.connect(await (this.instance ??= this.start()));
    const connection: Connection = new Connection(
      handle,
      () => this.connections.delete(connection),
      defineMacros,
    );
    this.connections.add(connection);
    return connection;
  }

  private async start(): Promise<raw.Database> {
    const { options } = this;
    const spillFolder = options.neverSpills ? '' : this.scratch.path('spill');
    try {
      const fits = isDeepStrictEqual(settingsOf(options), settingsOf(USUAL_JOB));
      const instance = await ((fits && openedAhead.pop()) || open(options));
      const setup = await duckdb.connect(instance);
      await duckdb.query(
        setup,
        `SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET GLOBAL temp_directory = ${quoteText(spillFolder)}`,
      );
      if (options.threads === undefined) await duckdb.query(setup, FIT_THREADS_TO_MEMORY);
      duckdb.disconnect_sync(setup);
      return instance;
    } catch (error) {
      throw toSqlError(error);
    }
  }
}

/** Begins to open an instance on another thread, for the next job that has the usual settings. That takes as long as loading a topology. */
export function openAhead(): void {
  openedAhead.push(inBackground(open(USUAL_JOB).then(warmUp)));
}

/** DuckDB's first statement of each kind is slow, so those that planning needs are run while the main thread has other work. */
async function warmUp(instance: raw.Database): Promise<raw.Database> {
  const connection = await duckdb.connect(instance);
  await duckdb.query(connection, WARM_UP);
  duckdb.disconnect_sync(connection);
  return instance;
}

async function open(options: DatabaseOptions): Promise<raw.Database> {
  const config = duckdb.create_config();
  for (const [name, value] of Object.entries(settingsOf(options)))
    if (value !== undefined) duckdb.set_config(config, name, String(value));
  return duckdb.open(':memory:', config);
}

function settingsOf({
  threads,
  memoryLimit,
  forMicroBatches,
}: DatabaseOptions): Record<string, boolean | number | string | undefined> {
  return {
    autoinstall_known_extensions: false,
    autoload_known_extensions: false,
    // The cache would hold every Parquet file that was ever read, up to the memory limit.
    enable_external_file_cache: false,
    // DuckDB takes a CSV of given columns to have a few rows, and would join those as of a time in a nested loop.
    asof_loop_join_threshold: 0,
    // DuckDB's CSV reader fails an assertion on text that is not UTF-8, if it skips earlier columns. That must not end the session.
    disable_database_invalidation: !forMicroBatches,
    threads,
    memory_limit: memoryLimit,
    // A prepared statement keeps the statistics of the empty table that it was prepared on, and would return no rows.
    disabled_optimizers: forMicroBatches ? 'statistics_propagation' : undefined,
  };
}
