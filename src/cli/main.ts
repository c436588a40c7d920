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

// A reader such as `head` may go away before the output ends. That is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
  process.exit(0);
});

keepHeapRoomy();

const program = new Command('freshet')
  .description('A stream processor that learns.')
  .version(version)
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
} catch (caught) {
  const error = explainSystemError(caught);
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode && 2;
  } else {
    // Only a bug, ours or a topology's, gets a stack trace.
    console.error(error instanceof FreshetError ? `error: ${error.message}` : error);
    process.exitCode = 1;
  }
}
