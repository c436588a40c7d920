import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { FreshetError, within } from '../core/errors.js';
import { unknownName } from '../core/names.js';
import { copySql } from '../formats/write-options.js';
import { showText } from '../frame/actions.js';
import { Session } from '../frame/session.js';
import type { ReadOptions } from '../formats/read-options.js';
import { splitStatements, tokenize } from '../sql/spelling.js';
import { readOptionValue, typed } from './arguments.js';
import type { SqlFlags } from './sql-command.js';

const HELP = `End a statement with a semicolon. Files can be read by path: FROM 'flights.csv'
  .tables        list the tables
  .schema NAME   show the columns of one
  .quit          leave; so does Ctrl-D`;

export async function runSql(query: string | undefined, flags: SqlFlags): Promise<void> {
  if (flags.host !== undefined && flags.pgPort === undefined)
    throw new FreshetError('--host needs --pg-port');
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
  if (query === undefined && process.stdin.isTTY) return shell(session, flags);
  await runScript(query ?? (await text(process.stdin)), session, flags);
}

/** Serves the tables, and any views and tables that `script` makes, until Ctrl-C. */
async function serve(script: string | undefined, session: Session, flags: SqlFlags): Promise<void> {
  const { serveTables } = await import('../server/stored-tables.js');
  const served = await serveTables(session, flags, () => runScript(script ?? '', session, flags));
  console.error(`Postgres clients: ${served.url}`);
  await new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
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
    await engine.run(frame.plan, (sql, { fields }) =>
      engine.database.use((connection) =>
        connection.execute(copySql(`(${sql})`, fields, path, { format, gzip: false, partitionBy: [] })),
      ),
    );
    await pipeline(createReadStream(path), process.stdout, { end: false });
    await rm(path);
  }
}

async function shell(session: Session, flags: SqlFlags): Promise<void> {
  const lines = createInterface({ input: process.stdin, output: process.stderr, prompt: 'freshet> ' });
  let pending = '';
  let running = false;
  const prompt = (): void => {
    lines.setPrompt(pending ? '      -> ' : 'freshet> ');
    lines.prompt();
  };
  lines.on('SIGINT', () => {
    if (running) return session.engine.database.interrupt();
    pending = '';
    lines.write(null, { ctrl: true, name: 'u' });
    console.error();
    prompt();
  });
  console.error('Freshet SQL. Type .help for help.');
  prompt();
  for await (const line of lines) {
    const [, command, name] = (!pending && /^\s*\.(\w+)\s*(.*?)\s*;?$/.exec(line)) || [];
    if (command === 'quit' || command === 'exit') break;
    pending = command ? '' : `${pending}${line}\n`.trimStart();
    running = true;
    try {
      if (command === 'tables') await runScript('SHOW TABLES', session, flags);
      else if (command === 'schema' && name) await session.table(name).printSchema();
      else if (command) console.error(HELP);
      else if (isComplete(pending)) await runScript(pending, session, flags).finally(() => (pending = ''));
    } catch (error) {
      if (!(error instanceof FreshetError)) throw error;
      console.error(`error: ${error.message}`);
    }
    running = false;
    prompt();
  }
  lines.close();
}

/** Whether the text ends with a semicolon that is not inside an open quote. */
function isComplete(script: string): boolean {
  const tokens = tokenize(script).filter((token) => !/^(\s|--)/.test(token));
  return tokens.at(-1) === ';' && !tokens.some((token) => /^['"`]$/.test(token));
}
