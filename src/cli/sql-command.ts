import { type Command, Option } from 'commander';
import type { ServiceOptions } from '../server/options.js';
import { namedValue, size, wholeNumber, withSqlPort } from './arguments.js';
import { optionFlag } from './read-option-flags.js';

export interface SqlFlags extends ServiceOptions {
  table?: Record<string, string>;
  option?: Record<string, string>;
  param?: Record<string, string>;
  format: 'table' | 'csv' | 'jsonl';
  maxRows: number;
  detect?: boolean;
  memoryLimit?: string;
}

export function addSqlCommand(program: Command): void {
  const command = program
    .command('sql')
    .description('run SQL over files; with no query, start a shell')
    .argument('[query]', 'one statement, or several with semicolons between them')
    .option('--table <name=file>', 'make a file, a folder, a glob or - (standard input) a table', namedValue)
    .option(
      '--option <[table.]option=value>',
      'how to read the tables, or one of them, such as sep=";"',
      optionFlag,
    )
    .option('--param <name=value>', 'the value of $name', namedValue)
    .addOption(
      new Option('--format <format>', 'how to print results')
        .choices(['table', 'csv', 'jsonl'])
        .default('table'),
    )
    .option('--max-rows <rows>', 'the most rows to print as a table', wholeNumber(1), 1000)
    .option('--memory-limit <size>', 'spill to disk past this, such as 2GB', size)
    .option('--detect', 'print what was detected about each table, and exit');
  withSqlPort(command).action(async (query: string | undefined, flags: SqlFlags) => {
    const { runSql } = await import('./run-sql.js');
    await runSql(query, flags);
  });
}
