import { CommanderError } from 'commander';
import { codeOf, explainSystemError, FreshetError } from '../core/errors.js';
import { newProgram } from './program.js';
import { tuneV8Soon } from './v8-flags.js';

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

tuneV8Soon();

// If nothing is left to wait for while the command is unfinished, that is a bug, and must not look like success.
const stalled = (): void => fail(new Error('the command stopped before it had finished'));
process.once('beforeExit', stalled);

newProgram()
  .parseAsync()
  .catch((error: unknown) => {
    if (error instanceof CommanderError) process.exitCode = error.exitCode && 2;
    else fail(error);
  })
  .finally(() => process.off('beforeExit', stalled));
