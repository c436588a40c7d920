import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const project = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Starts a program. `ended` gives its exit code and what it printed. */
export function launch(command, args, { cwd = undefined, input = '', env = {} } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.on('error', () => {}).end(input);
  const ended = new Promise((resolve) =>
    child.on('close', (code, signal) => resolve({ code, signal, ...output })),
  );
  return { child, output, ended };
}

export const startFreshet = (args, options = {}) =>
  launch(process.execPath, [project('bin/freshet.js'), ...args], options);

export const freshet = (args, options = {}) => startFreshet(args, options).ended;

export async function until(condition, what = 'the condition') {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(5)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}
