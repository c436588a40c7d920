#!/usr/bin/env node
// This folder is CommonJS, since Node's loader of ES modules takes a while to start.
const { loadCommand } = require('./bundled-command.js');

const [command, ...args] = process.argv.slice(2);
// A topology in code must share its modules with the command, so it gets the package's ordinary ones.
const runsNoUserCode =
  ['run', 'replay', 'explain', 'sql'].includes(command) && !args.some((arg) => /\.[cm]?[jt]s$/i.test(arg));

if (runsNoUserCode) {
  loadCommand().run();
  // Nothing is left to do by then, and Node need not take its heap apart.
  process.once('beforeExit', () => setImmediate(() => process.exit()));
} else {
  // From Node 22 on, this spares every later start the compiling.
  require('node:module').enableCompileCache?.();
  void import('../dist/cli/main.js');
}
