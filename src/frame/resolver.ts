import type { Field } from 'apache-arrow';
import { FreshetError, messageOf, within } from '../core/errors.js';
import { foldCase, sameName, unknownName } from '../core/names.js';
import { withMetadata } from '../core/batch/types.js';
import { formatOfName } from '../formats/file-names.js';
import { type BoundQuery, type Dialect, tablesRead } from '../sql/dialect/dialect.js';
import { registerFunction } from '../sql/duckdb/functions-in-js.js';
import { carryMetadata } from '../sql/dialect/lineage.js';
import { type Definition, quoteName, withDefinitions } from '../sql/quote.js';
import { castWarning } from '../sql/dialect/reader-offsets.js';
import { readsPipe } from '../sql/dialect/reader-stand-ins.js';
import { namesInQueryText, respell } from '../sql/dialect/spelling.js';
import { tableNames } from '../sql/dialect/syntax.js';
import { idOf, type Plan, type QueryPlan, type StepInput, type StepTools } from './plan.js';
import { resolveQualifiers } from './qualifiers.js';
import type { Storage } from './storage.js';
import { registerMentioned } from './udf.js';

/** A plan whose columns are known, and whose SQL has been checked. */
export interface Resolved {
  readonly plan: Plan;
  readonly fields: readonly Field[];
  readonly isStream: boolean;
  /** The inputs that it really reads, and what it calls each. */
  readonly inputs: readonly Resolved[];
  readonly relations: readonly StepInput[];
  /** Its rows in batch, from its inputs' ids. A stream has none. */
  readonly sql?: string;
  readonly bound?: BoundQuery;
}

/** Resolves the plans of one session. What it finds stays good until a file or a table changes. */
export class Resolver {
  private resolved = new WeakMap<Plan, Promise<Resolved>>();
  private readonly namedFiles = new WeakMap<Plan, Map<string, Plan>>();

  constructor(
    readonly dialect: Dialect,
    readonly storage: Storage,
  ) {}

  forget(): void {
    this.resolved = new WeakMap();
  }

  resolve(plan: Plan): Promise<Resolved> {
    const { resolved } = this;
    if (!resolved.has(plan)) {
      const owner = plan.kind === 'query' ? plan.owner : undefined;
      // Starting on a fresh turn keeps a long chain of steps off the stack.
      const result = Promise.resolve().then(() => this.resolveAnew(plan, owner));
      resolved.set(plan, result);
      result.catch(() => resolved.delete(plan));
    }
    return resolved.get(plan)!;
  }

  /** The files that a query's text names by their paths, once it has been resolved. */
  filesNamedBy(plan: Plan): Plan[] {
    return [...(this.namedFiles.get(plan)?.values() ?? [])];
  }

  /** The whole batch query. `select` can wrap it, and is given the quoted name of its rows. */
  compile(root: Resolved, select = (rows: string) => `SELECT * FROM ${rows}`): string {
    return withDefinitions(definitionsOf([root]), select(idOf(root.plan)));
  }

  private async resolveAnew(plan: Plan, owner: string | undefined): Promise<Resolved> {
    const leaf = { plan, inputs: [], relations: [], isStream: false };
    switch (plan.kind) {
      case 'stream':
        return { ...leaf, fields: plan.fields, isStream: true };
      case 'file': {
        const { table, files } = await this.storage.files(plan);
        return { ...leaf, fields: table.fields, sql: table.sql(files) };
      }
      case 'table': {
        const sql = `SELECT * FROM ${await this.storage.table(plan, (input) => this.inBatch(input, 'cache'))}`;
        const fields = withMetadata(await this.dialect.describe(sql, []), this.storage.sourceFields(plan));
        return { ...leaf, fields, sql };
      }
      case 'operator': {
        const inputs = await this.resolveAll(plan.inputs);
        const relations = inputs.map((input) => relationOf(input));
        const { type } = plan.operator;
        if (!inputs.every(({ isStream }) => isStream)) {
          throw new FreshetError(
            `${type} works on streams; declare the data as a source of a topology, and replay that`,
          );
        }
        return {
          plan,
          inputs,
          relations,
          isStream: true,
          fields: await within(type, () => plan.fields(relations)),
        };
      }
      case 'query':
        return this.resolveQuery(plan, (work) => (owner ? within(`query "${owner}"`, work) : work()));
    }
  }

  private async resolveAll(plans: readonly Plan[]): Promise<Resolved[]> {
    const inputs: Resolved[] = [];
    for (const plan of plans) inputs.push(await this.resolve(plan));
    return inputs;
  }

  private async inBatch(plan: Plan, purpose: string): Promise<{ sql: string; fields: readonly Field[] }> {
    const resolved = await this.resolve(plan);
    if (resolved.isStream)
      throw new FreshetError(`${purpose} needs all of the rows, which a stream never has`);
    return { sql: this.compile(resolved), fields: resolved.fields };
  }

  private async resolveQuery(
    plan: QueryPlan,
    placed: <T>(work: () => Promise<T>) => Promise<T>,
  ): Promise<Resolved> {
    const { parser, database } = this.dialect;
    let inputs = plan.inputNames ? [] : await this.resolveAll(plan.inputs);
    let relations = inputs.map((input) => relationOf(input));
    const text = await placed(async () => respell(await plan.sql(relations, this.toolsFor(plan))));
    if (await readsPipe(text))
      throw new FreshetError(
        'a query would read its input twice, and a pipe gives its rows once; save them to a file, or give freshet sql standard input as --table NAME=-',
      );
    const tree = await placed(() => parser.tryQuery(text));
    if (plan.inputNames) {
      const read = tree && tablesRead(tree);
      const inText = namesInQueryText(text);
      const named: { name: string; input: Plan }[] = [];
      for (const [at, name] of plan.inputNames.entries()) {
        const input = plan.inputs[at];
        // The planner cannot see into the text of query(), so that can read no stream.
        const isRead =
          (read?.has(foldCase(name)) ?? true) ||
          (inText.includes(foldCase(name)) && !(await this.resolve(input)).isStream);
        if (isRead) named.push({ name, input });
      }
      // DuckDB would read FROM 'a.csv' itself, and less carefully.
      const paths = [...new Set(tableNames(tree))].filter(
        (name) => formatOfName(name) && !plan.inputNames!.includes(name),
      );
      named.push(...paths.map((name) => ({ name, input: this.fileNamed(plan, name) })));
      inputs = await this.resolveAll(named.map(({ input }) => input));
      relations = inputs.map((input, at) => relationOf(input, named[at].name));
    }

    return placed(async () => {
      await registerMentioned(text, database);
      const isStream = inputs.some((input) => input.isStream);
      const aliases = plan.inputNames
        ? inputs.map((input, at) => ({ name: relations[at].name, sql: `SELECT * FROM ${idOf(input.plan)}` }))
        : [];
      const over = (sql: string): string => withDefinitions(aliases, sql);
      if (!tree) {
        if (isStream)
          throw new FreshetError(
            "only a plain SELECT can read a stream; for a pivot, write an aggregate for each value, like sum(v) FILTER (k = 'a')",
          );
        return this.materialize({ plan, inputs, relations, isStream, fields: [] }, aliases, text);
      }
      const requalified = !plan.inputNames && resolveQualifiers(tree, plan, inputs, relations);
      const distinct = [...new Map(relations.map((input) => [input.name, input])).values()];
      const bound = await this.dialect
        .bind(requalified ? undefined : text, tree, distinct)
        .catch((error: unknown) => {
          const table = /^no table "([^"]*)"$/.exec(messageOf(error))?.[1];
          throw table ? new FreshetError(missingTable(table, plan.knownNames ?? [])) : error;
        });
      const carried = carryMetadata(bound.fields, bound.tree, distinct);
      const fields = plan.annotate?.(carried, relations) ?? carried;
      return { plan, inputs, relations, isStream, fields, bound, sql: over(bound.sql) };
    });
  }

  /** A PIVOT that lists no values is several statements in DuckDB, and cannot be part of a larger query. */
  private async materialize(node: Resolved, aliases: readonly Definition[], text: string): Promise<Resolved> {
    const warning = castWarning(text, 'a PIVOT');
    if (warning) this.storage.warn(warning);
    // The statement that finds the values sees only a WITH that stands directly on the PIVOT.
    const whole = withDefinitions([...definitionsOf(node.inputs), ...aliases], text);
    const sql = `SELECT * FROM ${await this.storage.store(node.plan, whole)}`;
    return { ...node, sql, fields: await this.dialect.describe(sql, []) };
  }

  private fileNamed(plan: Plan, path: string): Plan {
    const files = this.namedFiles.get(plan) ?? new Map<string, Plan>();
    this.namedFiles.set(plan, files);
    if (!files.has(path)) files.set(path, { kind: 'file', paths: [path], options: {} });
    return files.get(path)!;
  }

  private toolsFor({ inputs }: QueryPlan): StepTools {
    const { database } = this.dialect;
    const side = (sql: string): Plan => ({ kind: 'query', inputs, sql: () => sql });
    return {
      warn: this.storage.warn,
      describe: async (sql) => (await this.resolve(side(sql))).fields,
      query: async (sql, purpose) => {
        const whole = await this.inBatch(side(sql), purpose);
        return database.use((connection) => connection.query(whole.sql));
      },
      async define(definition) {
        const name = database.uniqueName('function');
        await registerFunction(database, { ...definition, name });
        return quoteName(name);
      },
    };
  }
}

function missingTable(name: string, known: readonly string[]): string {
  return known.some((other) => sameName(other, name))
    ? `"${name}" cannot be read here: a macro, a view in a schema and computed text see only tables, and query() sees no stream; name it in the query's own FROM`
    : unknownName('table', name, known);
}

/** The plans and all that they read, each after its inputs. */
function definitionsOf(roots: readonly Resolved[]): Definition[] {
  const definitions = new Map<string, Definition>();
  const add = (node: Resolved): void => {
    const name = idOf(node.plan);
    if (definitions.has(name)) return;
    node.inputs.forEach(add);
    definitions.set(name, { name, sql: node.sql! });
  };
  roots.forEach(add);
  return [...definitions.values()];
}

function relationOf({ plan, fields, isStream }: Resolved, name = idOf(plan)): StepInput {
  return { name, table: quoteName(name), fields, isStream };
}
