import type { Field, RecordBatch } from 'apache-arrow';
import { FreshetError, explainSystemError, type Warn } from '../core/errors.js';
import { type FileTable, UNSEEN_COLUMNS } from '../formats/file-format.js';
import { Database, type DatabaseOptions } from '../sql/duckdb/database.js';
import { Dialect } from '../sql/dialect/dialect.js';
import { SqlError } from '../sql/duckdb/errors.js';
import { scansWholeTexts } from '../sql/duckdb/whole-scans.js';
import { type FilePlan, inputsOf, type Plan } from './plan.js';
import { type Resolved, Resolver } from './resolver.js';
import { Storage } from './storage.js';

/** A query may have put the name inside another, as a join does when both sides have it. */
function hasUnseenColumns(fields: readonly Field[]): boolean {
  return fields.some(({ name }) => name.includes(UNSEEN_COLUMNS));
}

/** Runs the plans of one session. */
export class Engine {
  readonly database: Database;
  readonly dialect: Dialect;
  readonly resolver: Resolver;
  readonly storage: Storage;
  readonly warn: Warn;
  /** Statements that change the session run in the order in which they were given, and before any later query. */
  private changes: Promise<unknown> = Promise.resolve();
  private readonly unreported = new Set<unknown>();

  constructor(options: DatabaseOptions, warn: Warn) {
    const warned = new Set<string>();
    this.warn = (message) => {
      if (!warned.has(message) && warned.size < 1000) warn(message);
      if (warned.size < 1000) warned.add(message);
    };
    this.database = new Database(options);
    this.dialect = new Dialect(this.database, this.warn);
    this.storage = new Storage(this.database, this.warn);
    this.resolver = new Resolver(this.dialect, this.storage);
  }

  /** Starts a change now. If nobody awaits it, its failure is thrown by the next action, or else when the process ends. */
  change<T>(work: () => Promise<T>): () => Promise<T> {
    const result = this.changes.then(work).finally(() => this.resolver.forget());
    let awaited = false;
    this.changes = result.catch((error: unknown) => {
      if (awaited) return;
      if (this.unreported.size === 0) process.once('beforeExit', this.report);
      this.unreported.add(error);
    });
    return () => {
      awaited = true;
      return result.catch((error: unknown) => {
        this.unreported.delete(error);
        throw error;
      });
    };
  }

  /** Waits for the changes under way. */
  async ready(): Promise<void> {
    await this.changes;
    this.report();
  }

  /**
   * Resolves a plan and hands it to `work`, which may be called twice. Types that were inferred from a sample are tried first,
   * and are checked against the whole file only if the query fails, or if `exact` asks for it.
   */
  async attempt<T>(plan: Plan, work: (resolved: Resolved) => Promise<T>, exact = false): Promise<T> {
    try {
      for (const file of this.filesOf(plan)) if (await this.storage.refresh(file)) this.resolver.forget();
      try {
        const { fields } = await this.resolver.resolve(plan);
        if (exact || hasUnseenColumns(fields)) await this.settle(plan, (table) => table.provisional);
        return await work(await this.resolver.resolve(plan));
      } catch (error) {
        const mayBeTypes =
          error instanceof SqlError && error.kind !== 'Parser' && !error.message.startsWith('no ');
        const mayHelp = (table: FileTable): boolean => mayBeTypes || hasUnseenColumns(table.fields);
        if (!(error instanceof FreshetError) || !(await this.settle(plan, mayHelp))) throw error;
        return await work(await this.resolver.resolve(plan));
      }
    } catch (error) {
      throw explainSystemError(error);
    }
  }

  /** Like `attempt`, for an action on the rows. `work` is given the query, and `executes` says that it will run that to its end. */
  async run<T>(
    plan: Plan,
    work: (sql: string, resolved: Resolved) => Promise<T>,
    {
      select,
      exact,
      executes,
    }: { select?: (rows: string) => string; exact?: boolean; executes?: boolean } = {},
  ): Promise<T> {
    await this.ready();
    const once = async (given: Resolved): Promise<T> => {
      const isCopied = executes && (await this.copyFiles(plan, this.batchSql(given, select)));
      const resolved = isCopied ? await this.resolver.resolve(plan) : given;
      return work(this.batchSql(resolved, select), resolved);
    };
    for (let isFirst = true; ; isFirst = false) {
      // Filling a table makes its files drop out of the plan.
      const files = this.filesOf(plan);
      const result = await this.attempt(plan, once, exact);
      const changed = executes ? await this.changedFiles([...files, ...this.filesOf(plan)]) : [];
      const rewritten = changed.find(({ isRewritten }) => isRewritten);
      if (!rewritten || files.some((file) => !this.filesOf(plan).includes(file))) {
        this.warnOfChanges(changed);
        return result;
      }
      if (!isFirst)
        throw new FreshetError(
          `${rewritten.name} keeps being rewritten while it is read; wait for its writer, or have that write a new file and rename it`,
        );
    }
  }

  /** For a query that has read a plan's files, and cannot be run again. */
  async checkFiles(plan: Plan): Promise<void> {
    this.warnOfChanges(await this.changedFiles(this.filesOf(plan)));
  }

  private warnOfChanges(changed: readonly { name: string }[]): void {
    for (const { name } of changed)
      this.warn(
        `${name} changed while it was read, so the answer may mix its old and new rows; run the query again`,
      );
  }

  private async changedFiles(files: readonly FilePlan[]): ReturnType<Storage['changedFiles']> {
    const open = [...new Set(files)].filter((file) => this.storage.isOpen(file));
    return (await Promise.all(open.map((file) => this.storage.changedFiles(file)))).flat();
  }

  batchSql(resolved: Resolved, select?: (rows: string) => string): string {
    if (resolved.isStream)
      throw new FreshetError(
        'a stream has no end to wait for; return it from build and give it a sink, such as "console"',
      );
    return this.resolver.compile(resolved, select);
  }

  collect(plan: Plan, select?: (rows: string) => string): Promise<RecordBatch> {
    return this.run(plan, (sql) => this.database.use((connection) => connection.query(sql)), {
      select,
      executes: true,
    });
  }

  /** Rows that have been handed out cannot be taken back, so the types are settled first. */
  async *batches(plan: Plan): AsyncGenerator<RecordBatch> {
    const sql = await this.run(plan, (text) => Promise.resolve(text), { exact: true });
    const connection = await this.database.connect();
    try {
      yield* (await connection.prepare(sql)).stream();
      await this.checkFiles(plan);
    } finally {
      await connection.close();
    }
  }

  private async settle(plan: Plan, isWanted: (table: FileTable) => boolean): Promise<boolean> {
    let any = false;
    for (const table of await this.openTablesOf(plan))
      if (isWanted(table) && (await table.settle())) any = true;
    if (any) this.resolver.forget();
    return any;
  }

  /** Has the kernels decode the large text files of a query that reads all their rows, and gives whether it did. */
  private async copyFiles(plan: Plan, sql: string): Promise<boolean> {
    const tables = (await this.openTablesOf(plan)).filter(({ isCopyPending }) => isCopyPending);
    if (tables.length === 0 || !(await this.database.use((connection) => scansWholeTexts(connection, sql))))
      return false;
    for (const table of tables) await table.copy!();
    this.resolver.forget();
    return true;
  }

  private async openTablesOf(plan: Plan): Promise<FileTable[]> {
    const files = this.filesOf(plan).filter((file) => this.storage.isOpen(file));
    return Promise.all(files.map(async (file) => (await this.storage.files(file)).table));
  }

  /** The files that running a plan would read. */
  filesOf(root: Plan): FilePlan[] {
    const seen = new Set([root]);
    for (const plan of seen) {
      if (plan.kind !== 'table' || !this.storage.isFilled(plan))
        for (const input of [...inputsOf(plan), ...this.resolver.filesNamedBy(plan)]) seen.add(input);
    }
    return [...seen].filter((plan) => plan.kind === 'file');
  }

  private readonly report = (): void => {
    const [error] = this.unreported;
    process.off('beforeExit', this.report);
    if (this.unreported.size === 0) return;
    this.unreported.clear();
    throw error;
  };
}
