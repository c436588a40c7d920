import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFreshet, until } from './command.js';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs;

/**
 * Kills the command `kills` times, then lets it end. Most kills come soon after `watched` has changed,
 * so that they fall among the commits; the others fall anywhere, start-up and recovery included.
 */
export async function killAndRecover(args, { watched, kills, random }) {
  let killed = 0;
  for (;;) {
    const before = modified(watched);
    const { child, ended } = startFreshet(args);
    if (killed < kills) {
      if (random.chance(0.25)) await sleep(random.int(0, 1500));
      else await until(() => modified(watched) !== before || child.exitCode !== null, 'a commit');
      await sleep(random.int(0, 60));
      child.kill('SIGKILL');
    }
    const { code, signal, stderr } = await ended;
    if (signal === 'SIGKILL') killed++;
    else if (code === 0) return killed;
    else throw new Error(`after ${killed} kills: ${stderr}`);
  }
}
