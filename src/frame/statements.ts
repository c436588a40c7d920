import type { RecordBatch } from 'apache-arrow';
import { fromRows } from '../core/batch/batch.js';
import { FreshetError } from '../core/errors.js';
import { findNamed, foldCase, namesOf } from '../core/names.js';
import { parseSchema } from '../core/batch/types.js';
import { emptyRelation, quoteName } from '../sql/quote.js';
import { insertedColumns, withOffsetsApplied } from '../sql/dialect/command-offsets.js';
import { warnOfChecks, warnOfFilledColumn } from '../sql/dialect/definition-offsets.js';
import { commandWarning } from '../sql/dialect/reader-offsets.js';
import {
  namesMentioned,
  type Parameters,
  respell,
  splitStatements,
  tokenize,
  wordsOf,
} from '../sql/dialect/spelling.js';
import type { Connection } from '../sql/duckdb/connection.js';
import type { Catalog } from './catalog.js';
import type { Engine } from './engine.js';
import { type Plan, query } from './plan.js';
import type { Resolved } from './resolver.js';

interface View {
  name: string;
  plan: Plan;
}

const COMMAND =
  /^(insert|update|delete|merge|create|drop|alter|truncate|copy|set|reset|attach|detach|use|begin|commit|rollback|checkpoint|comment|install|load|export|import|vacuum|analyze|call|pragma)$/i;
const COUNT_FIELDS = parseSchema('num_affected_rows bigint');

/** The plan of a SELECT over the views that it may read. `owner` is the topology's name for it. */
export function selectPlan(text: string, views: readonly View[], owner?: string): Plan {
  const words = namesMentioned(text);
  const mentioned = views.filter(({ name }) => words.has(foldCase(name)));
  return query(
    mentioned.map(({ plan }) => plan),
    () => text,
    { inputNames: namesOf(mentioned), knownNames: namesOf(views), owner },
  );
}

/** The plan of one statement. A query waits for an action. Anything else starts at once, as in Spark. */
export function statementPlan(sql: string, parameters: Parameters, engine: Engine, catalog: Catalog): Plan {
  const statements = typeof sql === 'string' ? splitStatements(respell(sql, parameters)) : [];
  if (statements.length !== 1)
    throw new FreshetError(`sql takes one statement, and was given ${statements.length}`);
  const [text] = statements;
  const views = catalog.snapshot();
  const words = topLevelWords(text);
  const verb = /^with$/i.test(words[0]?.word)
    ? words.find(({ word }) => /^(select|from|insert|update|delete|merge)$/i.test(word))
    : words[0];
  const phrase = words.map(({ word }) => word.toLowerCase()).join(' ');

  if (phrase === 'show tables') {
    return result(async () => [
      fromRows(await catalog.listTables(), parseSchema('name string, isTemporary boolean')),
    ]);
  }
  if (verb?.word.toLowerCase() === 'explain')
    return explainPlan(selectPlan(text.slice(verb.end), views), engine);
  // These cannot be the body of a WITH as they stand.
  if (/^(desc|describe|summarize|show) /.test(phrase)) return selectPlan(`FROM (${text}\n)`, views);
  if (!verb || !COMMAND.test(verb.word)) return selectPlan(text, views);
  if (/^(begin|commit|rollback)/.test(phrase))
    throw new FreshetError('there are no transactions over several statements; each statement is atomic');

  const counted = (done: () => Promise<number>): Plan =>
    result(async () => [fromRows([[await done()]], COUNT_FIELDS)]);
  const as = words.find(({ word }) => /^as$/i.test(word));
  if (/^create (or replace )?(temp |temporary )?view \S+ as\b/.test(phrase)) {
    const name = words[words.indexOf(as!) - 1];
    const [columns, body] = [text.slice(name.end, as!.start), text.slice(as!.end)];
    catalog.register(
      name.word,
      selectPlan(tokenize(columns).includes('(') ? `FROM (${body}\n) named ${columns}` : body, views),
      phrase.startsWith('create or'),
    );
    return counted(() => Promise.resolve(0));
  }
  if (/^drop view (if exists )?\S+$/.test(phrase) && catalog.dropTempView(words.at(-1)!.word))
    return counted(() => Promise.resolve(0));

  const target = /^(?:insert (?:or \w+ )?into|update|delete from|merge into|truncate(?: table)?) (\S+)/.exec(
    phrase,
  )?.[1];
  if (target && findNamed(views, target)) {
    throw new FreshetError(
      `"${target}" is a view, which cannot be changed; make a table of it first, with write.saveAsTable or CREATE TABLE ... AS SELECT`,
    );
  }
  if (as && /^create (or replace )?(temp |temporary )?(macro|function) /.test(phrase))
    engine.dialect.macros.add(foldCase(words[words.indexOf(as) - 1].word));
  // Every table is the session's own, and a temporary one would belong to a single connection.
  const command = text.replace(
    /^(\s*create\s+(?:or\s+replace\s+)?)temp(?:orary)?\s/i,
    (match, start: string) => start.padEnd(match.length),
  );
  const start = /^create (or replace )?((local|global|temp|temporary|unlogged) )*table\b/.test(phrase)
    ? as?.end
    : /^insert/.test(phrase)
      ? words.find(({ word }) => /^(select|from|with)$/i.test(word))?.start
      : undefined;
  const hasTail = start !== undefined && /\b(on conflict|returning|with no data)\b/.test(phrase);
  const select = start === undefined || hasTail ? undefined : selectPlan(command.slice(start), views);
  const changesRows =
    /^(insert|update|delete|merge)$/i.test(verb.word) || /^copy ((?!from )\S+ )*to\b/.test(phrase);
  return counted(
    engine.change(() =>
      select
        ? runWithSelect(command.slice(0, start), select, engine)
        : runOverViews(retypingInUtc(command, phrase), views, engine, changesRows),
    ),
  );
}

/** DuckDB would drop the offsets in a text column that `ALTER TABLE` makes a timestamp. */
function retypingInUtc(command: string, phrase: string): string {
  const column =
    /^alter table .+ alter (?:column )?(.+?) (?:set data )?type (?:timestamp(?:_m?s)?|datetime)(?: without time zone)?$/.exec(
      phrase,
    )?.[1];
  return column ? `${command}\nUSING __utc(${quoteName(column)})` : command;
}

function result(batches: () => Promise<RecordBatch[]>): Plan {
  return { kind: 'table', rows: batches };
}

function explainPlan(plan: Plan, engine: Engine): Plan {
  return result(() =>
    engine.run(plan, (sql) =>
      engine.database.use(async (connection) => [await connection.query(`EXPLAIN ${sql}`)]),
    ),
  );
}

/** Runs a command that ends in a query, such as CREATE TABLE ... AS. The query is in our dialect. */
export async function runWithSelect(head: string, plan: Plan, engine: Engine): Promise<number> {
  const count = await engine.attempt(plan, async (resolved) => {
    const columns = /^insert$/i.test(wordsOf(head)[0])
      ? await insertedColumns(head, resolved.fields, engine.dialect.parser, engine.warn)
      : '*';
    const sql = engine.batchSql(resolved, (rows) => `SELECT ${columns} FROM ${rows}`);
    return engine.database.use((connection) => connection.execute(`${head} ${sql}`));
  });
  await engine.checkFiles(plan);
  return count;
}

/** Runs any other command as DuckDB's own, on a connection that sees the views which it mentions. */
async function runOverViews(
  command: string,
  views: readonly View[],
  engine: Engine,
  changesRows: boolean,
): Promise<number> {
  const words = namesMentioned(command);
  const connection = await engine.database.connect();
  const defineViews = async (sqlOf: (resolved: Resolved) => string): Promise<void> => {
    for (const { name, plan } of views.filter((view) => words.has(foldCase(view.name)))) {
      await engine.attempt(
        plan,
        (resolved) =>
          connection.execute(`CREATE OR REPLACE TEMP VIEW ${quoteName(name)} AS ${sqlOf(resolved)}`),
        true,
      );
    }
  };
  try {
    let corrected = command;
    if (changesRows) {
      // Over empty views, the plan has the casts of the command alone.
      await defineViews(({ fields }) => emptyRelation(fields));
      corrected = await withOffsetsApplied(command, connection, engine.dialect.parser, engine.warn);
    }
    await defineViews((resolved) => engine.batchSql(resolved));
    const warning = await commandWarning(command, connection);
    if (warning) engine.warn(warning);
    if (!changesRows) await warnOfFilledColumn(command, engine.dialect.parser, engine.warn);
    const count = await connection.execute(corrected);
    if (!changesRows) await warnOfChecks(command, connection, engine.dialect.parser, engine.warn);
    if (/^(set|use)$/i.test(wordsOf(command)[0]) && (await isOwnSetting(connection, engine)))
      engine.warn(
        'each statement has a connection of its own, so this setting does not reach the next; write it into the query, as with AT TIME ZONE, a parameter or a full name',
      );
    return count;
  } finally {
    await connection.close();
  }
}

/** Whether a connection's settings or variables now differ from those of the others. */
async function isOwnSetting(connection: Connection, { database }: Engine): Promise<boolean> {
  const sql = `SELECT concat((SELECT string_agg(name || '=' || value ORDER BY name) FROM duckdb_settings()), (SELECT count(*) FROM duckdb_variables()))`;
  return (await connection.value(sql)) !== (await database.use((other) => other.value(sql)));
}

/** The keywords and names that are outside all brackets, with their places in the text. */
function topLevelWords(text: string): { word: string; start: number; end: number }[] {
  const words = [];
  let depth = 0;
  let start = 0;
  for (const token of tokenize(text)) {
    depth += token === '(' ? 1 : token === ')' ? -1 : 0;
    const [word] = depth === 0 ? wordsOf(token) : [];
    if (word) words.push({ word, start, end: start + token.length });
    start += token.length;
  }
  return words;
}
