import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Session } from 'freshet';
import { onTestFinished } from 'vitest';

/** A folder that lasts for one test. */
export function folder(files = {}) {
  const root = mkdtempSync(join(tmpdir(), 'freshet-test-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  const dir = {
    root,
    path: (name) => join(root, name),
    read: (name) => readFileSync(join(root, name), 'utf8'),
    lines: (name) => dir.read(name).split('\n').filter(Boolean),
    json: (name) => dir.lines(name).map((line) => JSON.parse(line)),
    write(name, contents) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), contents);
      return join(root, name);
    },
  };
  for (const [name, contents] of Object.entries(files)) dir.write(name, contents);
  return dir;
}

/** A session that lasts for one test, with its warnings in `warnings`. */
export function newSession(options = {}) {
  const warnings = [];
  const session = new Session({ ...options, onWarning: (message) => warnings.push(message) });
  onTestFinished(() => session.stop());
  return Object.assign(session, { warnings });
}

/** What `print` writes with console.log, as lines. */
export async function printed(print) {
  const { log } = console;
  const lines = [];
  console.log = (text) => lines.push(...String(text).split('\n'));
  try {
    await print();
  } finally {
    console.log = log;
  }
  return lines;
}

export const tuples = (rows) => rows.map((row) => Object.values(row));

/** The bytes of every file below a folder, as text. */
export const textsUnder = (root) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'latin1'));
