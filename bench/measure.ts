import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Summary } from 'freshet';

export const project = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

export interface Measured<Result> {
  /** What the program printed, as JSON. */
  result: Result;
  /** From the start of the process to its end. */
  wholeSeconds: number;
  /** Of all its threads. Unlike the time on the clock, it says much the same on a busy machine. */
  cpuSeconds: number;
  peakMegabytes: number;
}

/** The process reports what it used as it exits. */
const REPORT_USE = `data:text/javascript,process.on('exit',()=>console.error('used',JSON.stringify(process.resourceUsage())))`;

/** Runs a Node.js program in a process of its own. */
export function measure<Result>(args: readonly string[]): Measured<Result> {
  const started = performance.now();
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--import', REPORT_USE, ...args], {
    encoding: 'utf8',
  });
  const wholeSeconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`${args.join(' ')} failed:\n${stderr}`);
  const used = JSON.parse(/^used (.*)/m.exec(stderr)![1]) as NodeJS.ResourceUsage;
  return {
    result: JSON.parse(stdout) as Result,
    wholeSeconds,
    cpuSeconds: (used.userCPUTime + used.systemCPUTime) / 1e6,
    peakMegabytes: used.maxRSS / 1024,
  };
}

export function replay(...args: string[]): Measured<Summary> {
  return measure([project('bin/freshet.js'), 'replay', ...args, '--json']);
}

/** The arguments of Node.js that run one statement in DuckDB as it comes, with nothing of ours around it. */
export function duckDbArguments(sql: string): string[] {
  const program = `
    const { default: duckdb } = await import(${JSON.stringify(import.meta.resolve('@duckdb/node-bindings'))});
    const started = performance.now();
    await duckdb.query(await duckdb.connect(await duckdb.open(':memory:')), process.argv[1]);
    console.log(JSON.stringify({ seconds: (performance.now() - started) / 1000 }));`;
  return ['--input-type=module', '--eval', program, sql];
}

export function bareDuckDb(sql: string): Measured<{ seconds: number }> {
  return measure(duckDbArguments(sql));
}

export function median(numbers: readonly number[]): number {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}

export function quoted(path: string): string {
  return `'${path.replaceAll("'", "''")}'`;
}

export function cost({ result, cpuSeconds, peakMegabytes }: Measured<{ seconds: number }>): string {
  return `${result.seconds.toFixed(1)} s (CPU ${cpuSeconds.toFixed(1)} s), ${whole(peakMegabytes)} MB`;
}

export function report(label: string, figure: string, target = ''): void {
  console.log(`  ${label.padEnd(57)} ${figure.padEnd(33)} ${target && `target: ${target}`}`.trimEnd());
}

export const whole = (number: number): string => Math.round(number).toLocaleString('en-US');

/** Runs a program, and gives what it printed. */
export function run(command: string, ...args: string[]): string {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${error?.message ?? stderr}`);
  return stdout;
}

/** The unit of the times in /proc, on every Linux. */
const TICKS_A_SECOND = 100;

/** What a running process has used so far. It reads /proc, so it needs Linux. */
export function usageOf({ pid }: { pid?: number }): {
  cpuSeconds: number;
  megabytes: number;
  peakMegabytes: number;
} {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')[1]
    .split(' ')
    .slice(11, 13)
    .map(Number);
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const megabytes = (name: string): number =>
    Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)![1]) / 1024;
  return {
    cpuSeconds: (user + system) / TICKS_A_SECOND,
    megabytes: megabytes('VmRSS'),
    peakMegabytes: megabytes('VmHWM'),
  };
}
