import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { HOST_HELP, portNumber, speed } from './arguments.js';

/** The build puts the flight job and two weeks of its flights here. */
const built = (name: string): string => fileURLToPath(new URL(`../../dist/demo/${name}`, import.meta.url));

const USUAL_PORT = 8080;
/** Eight hours a second, so that it takes about 45 seconds. */
const SPEED = 8 * 3600;

interface DemoFlags {
  port?: number;
  host?: string;
  speed: number;
  out?: string;
  json?: boolean;
}

/** A demo should start even if something else has the usual port. */
async function openPort(): Promise<number> {
  const probe = createServer();
  try {
    await once(probe.listen(USUAL_PORT, '127.0.0.1'), 'listening');
  } catch {
    return 0;
  }
  await once(probe.close(), 'close');
  return USUAL_PORT;
}

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('replay two weeks of real flights, learn their delays, and show it on the dashboard')
    .option('--port <port>', `the dashboard's port (default: ${USUAL_PORT}, or any that is free)`, portNumber)
    .option('--host <address>', HOST_HELP)
    .option('--speed <factor>', 'the pace of the replay, by event time', speed, SPEED)
    .option('--out <dir>', 'write the hourly delays and the scores to this folder')
    .option('--json', 'print the summary as one JSON object')
    .action(async ({ port, out, json = false, ...rest }: DemoFlags) => {
      const { runJob } = await import('./run-job.js');
      const sink = (name: string): string => (out === undefined ? 'none' : join(out, `${name}.csv`));
      console.error('replaying the US flights of 1 to 15 January 2001, and learning which will land late');
      await runJob(
        built('flight-delays.js'),
        {
          ...rest,
          port: port ?? (await openPort()),
          sources: { departures: built('departures/'), arrivals: built('arrivals/') },
          sinks: { hourly: sink('hourly'), scores: sink('scores') },
        },
        { live: false, json, keepServing: process.stdout.isTTY && process.stderr.isTTY },
      );
    });
}
