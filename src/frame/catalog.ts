import { FreshetError } from '../core/errors.js';
import { compareText, foldCase } from '../core/names.js';
import { quoteName } from '../sql/quote.js';
import type { Engine } from './engine.js';
import type { Plan } from './plan.js';

/** The names that a session's SQL can read: temporary views, which come first, and tables. */
export class Catalog {
  private readonly views = new Map<string, { name: string; plan: Plan }>();

  /** @internal */
  constructor(private readonly engine: Engine) {}

  /** The session's views and tables. */
  async listTables(): Promise<{ name: string; isTemporary: boolean }[]> {
    await this.engine.ready();
    const stored = await this.engine.database.use((connection) =>
      connection.rows(
        `SELECT table_name AS name FROM information_schema.tables WHERE NOT starts_with(table_name, '__')`,
      ),
    );
    const tables = stored.map(({ name }) => ({ name: name as string, isTemporary: false }));
    const views = [...this.views.values()].map(({ name }) => ({ name, isTemporary: true }));
    return [...tables, ...views].sort((a, b) => compareText(a.name, b.name));
  }

  /** Whether a view or a table has this name. */
  async tableExists(name: string): Promise<boolean> {
    return (await this.listTables()).some((table) => foldCase(table.name) === foldCase(name));
  }

  /** Says whether there was such a view. Frames that were built on it keep working. */
  dropTempView(name: string): boolean {
    return this.views.delete(foldCase(name));
  }

  /** @internal */
  register(name: string, plan: Plan, replace: boolean): void {
    quoteName(name);
    if (!replace && this.views.has(foldCase(name))) {
      throw new FreshetError(
        `the view "${name}" already exists; use createOrReplaceTempView, or drop it first`,
      );
    }
    this.views.set(foldCase(name), { name, plan });
  }

  /** @internal The views, as they are now. */
  snapshot(): { name: string; plan: Plan }[] {
    return [...this.views.values()];
  }
}
