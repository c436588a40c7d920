import { createRequire } from 'node:module';
import { Command } from 'commander';
import { addDemoCommand } from './demo-command.js';
import { addInitCommand } from './init-command.js';
import { addJobCommands } from './job-commands.js';
import { addModelsCommand } from './models-command.js';
import { addProduceCommand } from './produce-command.js';
import { addServeCommand } from './serve-command.js';
import { addSlotsCommand } from './slots-command.js';
import { addSqlCommand } from './sql-command.js';
import { addStateCommand } from './state-command.js';
import { addTuneCommand } from './tune-command.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

/** Every command, with its flags. */
export function newProgram(): Command {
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
  addSlotsCommand(program);
  addModelsCommand(program);
  addServeCommand(program);
  addInitCommand(program);
  addDemoCommand(program);
  return program;
}
