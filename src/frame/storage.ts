import type { Field } from 'apache-arrow';
import { fieldsOf } from '../core/batch/batch.js';
import type { Warn } from '../core/errors.js';
import { spoolIfPipe } from '../formats/pipes.js';
import type { FileTable } from '../formats/file-format.js';
import { describeFile, type ListedFile } from '../formats/list-files.js';
import { findFiles, openTable } from '../formats/open-table.js';
import type { Database } from '../sql/duckdb/database.js';
import { columnDefinitions, quoteName } from '../sql/quote.js';
import type { FilePlan, Plan, TablePlan } from './plan.js';

interface OpenFiles {
  locations: string[];
  version: string;
  files: ListedFile[];
  table: FileTable;
}

/** What a session holds for the leaves of its plans: what it detected about files, and tables of rows. */
export class Storage {
  private readonly opened = new WeakMap<FilePlan, Promise<OpenFiles>>();
  private readonly tables = new WeakMap<Plan, Promise<string>>();
  private readonly sources = new WeakMap<Plan, readonly Field[]>();
  private readonly spooled = new Map<string, Promise<string>>();
  /** Tables whose frames have been collected. They are dropped when the next one is made. */
  private readonly unused: string[] = [];
  private readonly watcher = new FinalizationRegistry<string>((table) => this.unused.push(table));

  constructor(
    private readonly database: Database,
    readonly warn: Warn,
  ) {}

  files(plan: FilePlan): Promise<OpenFiles> {
    return remembered(this.opened, plan, async () => {
      const context = { options: plan.options, database: this.database, warn: this.warn };
      const locations = await Promise.all(
        plan.paths.map((path) =>
          remembered(this.spooled, path, () => spoolIfPipe(path, this.database.scratch)),
        ),
      );
      const found = await findFiles(locations, context);
      const files = found.files.map((file) =>
        plan.paths[locations.indexOf(file.path)] === '-' ? { ...file, name: 'standard input' } : file,
      );
      return { locations, version: found.version, files, table: await openTable(files, context) };
    });
  }

  isOpen(plan: FilePlan): boolean {
    return this.opened.has(plan);
  }

  /** Forgets what was detected if the files have changed since, and says whether they have. */
  async refresh(plan: FilePlan): Promise<boolean> {
    const open = await this.opened.get(plan)?.catch(() => undefined);
    if (!open) return false;
    const context = { options: plan.options, database: this.database, warn: this.warn };
    const now = await findFiles(open.locations, context).catch(() => undefined);
    return now?.version !== open.version && this.opened.delete(plan);
  }

  /** The files of a plan that are no longer as they were listed. One is rewritten if it is the same file, and has not grown. */
  async changedFiles(plan: FilePlan): Promise<{ name: string; isRewritten: boolean }[]> {
    const changed = [];
    for (const { path, name, size, modified, inode } of (await this.files(plan)).files) {
      const now = await describeFile(path);
      if (now?.inode !== inode || now.size !== size || now.modified !== modified)
        changed.push({ name, isRewritten: now?.inode === inode && now.size <= size });
    }
    return changed;
  }

  /** The quoted name of the table that holds a plan's rows. It is filled once. */
  table(
    plan: TablePlan,
    compile: (input: Plan) => Promise<{ sql: string; fields: readonly Field[] }>,
  ): Promise<string> {
    const { rows } = plan;
    return remembered(this.tables, plan, async () => {
      if (typeof rows !== 'function') {
        const { sql, fields } = await compile(rows);
        this.sources.set(plan, fields);
        return this.store(plan, sql);
      }
      const batches = await rows();
      const name = await this.newTable(plan);
      await this.database.use(async (connection) => {
        let created = false;
        for await (const batch of batches) {
          if (!created)
            await connection.execute(
              `CREATE TABLE ${quoteName(name)} (${columnDefinitions(fieldsOf(batch))})`,
            );
          created = true;
          connection.append(name, batch);
        }
      });
      return quoteName(name);
    });
  }

  /** The columns from which a filled table was made, with the metadata that DuckDB does not keep. */
  sourceFields(plan: TablePlan): readonly Field[] {
    return plan.fields ?? this.sources.get(plan) ?? [];
  }

  isFilled(plan: TablePlan): boolean {
    return this.tables.has(plan);
  }

  /** Keeps a query's rows in a new table for as long as `owner` lives, and returns its quoted name. */
  async store(owner: Plan, sql: string): Promise<string> {
    const table = quoteName(await this.newTable(owner));
    await this.database.use((connection) => connection.execute(`CREATE TABLE ${table} AS ${sql}`));
    return table;
  }

  async drop(plan: TablePlan): Promise<void> {
    const table = await this.tables.get(plan);
    this.tables.delete(plan);
    if (table) await this.database.use((connection) => connection.execute(`DROP TABLE IF EXISTS ${table}`));
  }

  private async newTable(owner: Plan): Promise<string> {
    for (const name of this.unused.splice(0)) {
      await this.database.use((connection) => connection.execute(`DROP TABLE IF EXISTS ${quoteName(name)}`));
    }
    const name = this.database.uniqueName('rows');
    this.watcher.register(owner, name);
    return name;
  }
}

interface Memory<Key, T> {
  get(key: Key): Promise<T> | undefined;
  set(key: Key, value: Promise<T>): unknown;
  delete(key: Key): unknown;
}

/** Does the work once for each key, unless it fails. */
function remembered<Key, T>(memory: Memory<Key, T>, key: Key, work: () => Promise<T>): Promise<T> {
  const known = memory.get(key);
  if (known) return known;
  const result = work();
  memory.set(key, result);
  result.catch(() => memory.delete(key));
  return result;
}
