import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { codeOf, explainSystemError, FreshetError } from '../core/errors.js';
import { addDemoCommand } from './demo-command.js';
import { keepHeapRoomy } from './heap-room.js';
import { addInitCommand } from './init-command.js';
import { addJobCommands } from './job-commands.js';
import { addModelsCommand } from './models-command.js';
import { addProduceCommand } from './produce-command.js';
import { addServeCommand } from './serve-command.js';
import { addSqlCommand } from './sql-command.js';
import { addStateCommand } from './state-command.js';
import { addTuneCommand } from './tune-command.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

let hasFailed = false;

/** Only the first failure is told. Only a bug, ours or a topology's, gets a stack trace. */
function fail(caught: unknown): void {
  // A reader such as `head` may leave once it has seen enough of a result. A job that it cuts short says so itself.
  if (hasFailed || codeOf(caught) === 'EPIPE') return;
  hasFailed = true;
  const error = explainSystemError(caught);
  console.error(error instanceof FreshetError ? `error: ${error.message}` : error);
  process.exitCode = 1;
}

process.stdout.on('error', (error) => fail(Object.assign(error, { path: 'standard output' })));
// A job goes on without its log.
process.stderr.on('error', () => {});

keepHeapRoomy();

const program = new Command('freshet')
  .description('A stream processor that learns.')
  .version(version)
  .showHelpAfterError('(add --help to see how it is used)')
  .exitOverride();
addJobCommands(program);
addTuneCommand(program);
addSqlCommand(program);
addProduceCommand(program);
addStateCommand(program);
addModelsCommand(program);
addServeCommand(program);
addInitCommand(program);
addDemoCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode && 2;
  else fail(error);
}
