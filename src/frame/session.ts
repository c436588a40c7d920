import type { RecordBatch, Table } from 'apache-arrow';
import * as z from 'zod';
import { FreshetError, type Warn, warnOnStderr } from '../core/errors.js';
import { foldCase } from '../core/names.js';
import { checkedBy, checkOptions, functionOption } from '../core/options.js';
import { parseSize, type Size } from '../core/size.js';
import { type SchemaSpec, typeName } from '../core/batch/types.js';
import { registerFunction } from '../sql/duckdb/functions-in-js.js';
import { quoteName } from '../sql/quote.js';
import type { Parameters } from '../sql/dialect/spelling.js';
import { Catalog } from './catalog.js';
import { DataFrame } from './data-frame.js';
import { Engine } from './engine.js';
import { DataFrameReader } from './reader.js';
import { statementPlan } from './statements.js';
import type { AsyncRows } from './steps/async-rows.js';
import { dataPlan } from './steps/data.js';
import { userFunction, type UserFunction } from './udf.js';

/** What a session may use of the machine. */
export interface SessionOptions {
  /** A name for the session. The default is `'freshet'`. */
  appName?: string;
  /** The default is one for each core, and at most one for each 100 MB of `memoryLimit`. */
  threads?: number;
  /** For example `'2GB'`. Past it, sorts, joins and aggregates spill to disk. The default is 80% of the machine's. */
  memoryLimit?: Size;
  /** Where they spill. The default is the system's temporary folder. */
  tempDir?: string;
  /** Receives warnings, which otherwise go to standard error. */
  onWarning?: (message: string) => void;
}

export const sessionOptionFields = {
  threads: z.int().min(1).optional(),
  memoryLimit: checkedBy((size: Size) => {
    if (parseSize(size) === 0) throw new FreshetError('must be more than 0');
  }).optional(),
  tempDir: z.string().optional(),
  onWarning: functionOption<Warn>().optional(),
};

const optionsShape = z.strictObject({ appName: z.string().default('freshet'), ...sessionOptionFields });

/** The start of all batch work. Its views, tables and functions are its own. A script ends without stopping it. */
export class Session {
  /** A name for the session. The default is `'freshet'`. */
  readonly appName: string;
  /** Makes frames of files and of database tables. */
  readonly read = new DataFrameReader(this);
  /** Its views and tables. */
  readonly catalog: Catalog;
  /** @internal */
  readonly engine: Engine;

  private readonly returnTypes = new Map<string, string>();

  /** Its functions in JavaScript. */
  readonly udf = {
    /** Makes a JavaScript function callable from SQL. `returnType` is a type name, `'string'` by default. */
    register: (name: string, fn: UserFunction, returnType = 'string'): void => {
      const definition = userFunction(name, fn, returnType);
      // DuckDB would keep both, and then could not choose between them.
      const [earlier, returns] = [this.returnTypes.get(foldCase(name)), typeName(definition.returns)];
      if (earlier !== undefined && earlier !== returns)
        throw new FreshetError(
          `the function "${name}" returns ${earlier}, which cannot change; choose another name`,
        );
      this.returnTypes.set(foldCase(name), returns);
      this.engine.change(() => registerFunction(this.engine.database, definition));
    },
  };

  constructor(options?: SessionOptions);
  /** @internal */
  constructor(options: SessionOptions, forMicroBatches: boolean);
  constructor(options: SessionOptions = {}, forMicroBatches = false) {
    const { appName, onWarning = warnOnStderr, ...limits } = checkOptions(optionsShape, options, 'Session');
    this.appName = appName;
    this.engine = new Engine({ ...limits, forMicroBatches }, onWarning);
    this.catalog = new Catalog(this.engine);
  }

  /**
   * A query, or a statement that changes a table, which starts at once and gives the number of rows that it changed.
   * `parameters` has the values of `$name`, or is a list for `?` and `$1`.
   */
  sql(statement: string, parameters: Parameters = {}): DataFrame {
    return new DataFrame(this, statementPlan(statement, parameters, this.engine, this.catalog));
  }

  /** A view or a table, by name. */
  table(name: string): DataFrame {
    return this.sql(`SELECT * FROM ${quoteName(name)}`);
  }

  /**
   * A frame of objects, tuples or Arrow data. `schema` gives the columns' names and types, or as a list only their names.
   * An async iterable, or a function that gives one, is read by the first action, and later ones use the copy.
   */
  createDataFrame(
    data: Iterable<object> | AsyncRows | Table | RecordBatch,
    schema?: SchemaSpec | readonly string[],
  ): DataFrame {
    return new DataFrame(this, dataPlan(data, schema));
  }

  /** The numbers from `start` up to but not including `end`, in the column `id`. With one argument, from 0. */
  range(start: number, end?: number, step = 1): DataFrame {
    const bounds = checkOptions(
      z.array(z.int()),
      end === undefined ? [0, start, step] : [start, end, step],
      'range',
    );
    return this.sql('SELECT range AS id FROM range(?, ?, ?)', bounds);
  }

  /** Frees the session's memory and temporary files now, and not when the process ends. */
  async stop(): Promise<void> {
    await this.engine.ready().finally(() => this.engine.database.close());
  }
}
