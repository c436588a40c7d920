import { once } from 'node:events';
import { createReadStream, existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { FreshetError, within } from '../core/errors.js';
import { unknownName } from '../core/names.js';
import { copySql } from '../formats/write-options.js';
import { showText } from '../frame/actions.js';
import { Session } from '../frame/session.js';
import type { ReadOptions } from '../formats/read-options.js';
import { quoteText } from '../sql/quote.js';
import { splitStatements } from '../sql/dialect/spelling.js';
import { typed } from './arguments.js';
import { readOptionValue } from './read-option-flags.js';
import { exitOnSignals, interruption } from './signals.js';
import type { SqlFlags } from './sql-command.js';
import { shell } from './sql-shell.js';

export async function runSql(query: string | undefined, flags: SqlFlags): Promise<void> {
  if (flags.host !== undefined && flags.pgPort === undefined)
    throw new FreshetError('--host needs --pg-port');
  if (flags.detect && !flags.table) throw new FreshetError('--detect needs --table NAME=FILE');
  if (query && /^\S+\.\w+$/.test(query) && existsSync(query))
    throw new FreshetError(
      `${query} is a file, and not SQL; query its rows with "FROM ${quoteText(query)}", or run its statements with: freshet sql < ${query}`,
    );
  if (flags.option && !flags.table)
    console.error('warning: --option is ignored, since it applies only to the files of --table NAME=FILE');
  if (flags.pgPort === undefined) exitOnSignals();
  const session = new Session({ memoryLimit: flags.memoryLimit });
  const tables = Object.entries(flags.table ?? {});
  for (const [name, path] of tables) {
    const options = optionsFor(name, flags);
    if (flags.detect)
      console.log(`${name}: ${JSON.stringify(await session.read.detect(path, options), null, 2)}`);
    const frame = await within(`table "${name}"`, () => session.read.load(path, options));
    await within(`table "${name}"`, () => frame.columns());
    frame.createTempView(name);
  }
  if (flags.detect) return;
  if (flags.pgPort !== undefined) return serve(query, session, flags);
  if (query === undefined && tables.some(([, path]) => path === '-'))
    throw new FreshetError('standard input is a table here, so give the query as an argument');
  if (query === undefined && process.stdin.isTTY)
    return shell(session, (script) => runScript(script, session, flags));
  await runScript(query ?? (await text(process.stdin)), session, flags);
}

/** Serves the tables, and any views and tables that `script` makes, until Ctrl-C. */
async function serve(script: string | undefined, session: Session, flags: SqlFlags): Promise<void> {
  const { serveTables } = await import('../server/stored-tables.js');
  const served = await serveTables(session, flags, () => runScript(script ?? '', session, flags));
  const stopped = once(interruption(), 'abort');
  console.error(`Postgres clients: ${served.url}`);
  await stopped;
  await served.close();
}

/** The read options of one table: its own, over those for all. */
function optionsFor(table: string, flags: SqlFlags): ReadOptions {
  const entries = Object.entries(flags.option ?? {}).map(([key, value]) => {
    const [, owner, option] = /^(?:(.*)\.)?(.*)$/s.exec(key)!;
    const known = Object.keys(flags.table ?? {});
    if (owner !== undefined && !known.includes(owner))
      throw new FreshetError(`--option: ${unknownName('table', owner, known)}`);
    return { owner, option, value: readOptionValue(option, value) };
  });
  const own = [
    ...entries.filter(({ owner }) => owner === undefined),
    ...entries.filter(({ owner }) => owner === table),
  ];
  return Object.fromEntries(own.map(({ option, value }) => [option, value]));
}

async function runScript(
  script: string,
  session: Session,
  { format, maxRows, param = {} }: SqlFlags,
): Promise<void> {
  const { engine } = session;
  const parameters = Object.fromEntries(Object.entries(param).map(([name, value]) => [name, typed(value)]));
  for (const statement of splitStatements(script)) {
    const frame = session.sql(statement, parameters);
    if ((await frame.columns()).join() === 'num_affected_rows') continue;
    if (format === 'table') {
      console.log(await showText(engine, frame.plan, maxRows, { truncate: false }));
      continue;
    }
    // Writing to a file first means that a query which fails part-way prints nothing.
    const path = engine.database.scratch.path('result');
    await engine.run(
      frame.plan,
      (sql, { fields }) =>
        engine.database.use((connection) =>
          connection.execute(copySql(`(${sql})`, fields, path, { format, gzip: false, partitionBy: [] })),
        ),
      { executes: true },
    );
    await pipeline(createReadStream(path), process.stdout, { end: false });
    await rm(path);
  }
}
