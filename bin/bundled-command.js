// Loads the command as one script, with the bytecode that the build saved for it. Loading it as modules takes four times as long.
const { readFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const DIST = join(__dirname, '../dist/');
const SCRIPT = join(DIST, 'command.cjs');
const BYTECODE = join(DIST, 'command.bytecode');
/** Parts of Node that the script imports at its start, and that most jobs never use. They are loaded when they are. */
const SELDOM_USED = /^(node:)?(child_process|net|readline|v8|worker_threads|zlib)$/;

/** Another version of V8 ignores the bytecode, and compiles the script. */
function loadCommand({ withBytecode = true } = {}) {
  const script = new Script(readFileSync(SCRIPT).toString('latin1'), {
    filename: SCRIPT,
    cachedData: withBytecode ? readFileSync(BYTECODE) : undefined,
  });
  const load = createRequire(SCRIPT);
  const loadWhenUsed = (name) =>
    SELDOM_USED.test(name) ? new Proxy({}, { get: (_, member) => load(name)[member] }) : load(name);
  return { script, run: () => script.runInThisContext()(loadWhenUsed, pathToFileURL(DIST).href) };
}

module.exports = { BYTECODE, loadCommand };
