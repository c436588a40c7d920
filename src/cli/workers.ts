import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Summary } from '../index.js';

const WORKER = 'FRESHET_WORKER';

/** Whether `--workers` started this process. */
export const isWorker = process.env[WORKER] === '1' && process.send !== undefined;

/** More copies of this very command. They are members of its cluster like any other, and only their summaries come back here. */
export class Workers {
  private readonly children: ChildProcess[];
  private readonly ends: Promise<Summary | undefined>[];

  constructor(count: number, say: (line: string) => void) {
    const [, script, ...args] = process.argv;
    const env = { ...process.env, [WORKER]: '1' };
    this.children = Array.from({ length: count }, () =>
      fork(script, args, { env, stdio: ['ignore', 'inherit', 'pipe', 'ipc'] }),
    );
    this.ends = this.children.map(async (child, at) => {
      let summary: Summary | undefined;
      createInterface({ input: child.stderr! }).on('line', (line) => say(`worker ${at + 2}: ${line}`));
      child.on('message', (message: Summary) => (summary = message));
      const [, signal] = (await once(child, 'close')) as [number | null, string | null];
      if (signal) say(`warning: worker ${at + 2} was ended by ${signal}, and its tasks go to the others`);
      return summary;
    });
  }

  stop(): void {
    for (const child of this.children) if (child.connected) child.send('stop', () => {});
  }

  /** Waits for them, and adds what they did to `own`. */
  async addTo(own: Summary): Promise<Summary> {
    const all = [own, ...(await Promise.all(this.ends)).flatMap((summary) => summary ?? [])];
    const total = (part: 'read' | 'rejected' | 'written'): Record<string, number> => {
      const counts: Record<string, number> = {};
      for (const [name, count] of all.flatMap((summary) => Object.entries(summary[part])))
        counts[name] = (counts[name] ?? 0) + count;
      return counts;
    };
    const droppedFields: Required<Summary>['droppedFields'] = {};
    for (const [source, counts] of all.flatMap((summary) => Object.entries(summary.droppedFields ?? {}))) {
      const sums = new Map(Object.entries(droppedFields[source] ?? {}));
      for (const [name, count] of Object.entries(counts)) sums.set(name, (sums.get(name) ?? 0) + count);
      droppedFields[source] = Object.fromEntries(sums);
    }
    return {
      seconds: own.seconds,
      ...(Object.keys(droppedFields).length > 0 && { droppedFields }),
      ...{ read: total('read'), rejected: total('rejected'), written: total('written') },
      models: Object.fromEntries(all.flatMap(({ models }) => Object.entries(models))),
    };
  }
}

/** Fires when a worker is told to stop, or when its parent has gone. Ctrl-C reaches it too, but is for the parent to act on. */
export function dismissal(): AbortSignal {
  const dismissed = new AbortController();
  const stop = (): void => dismissed.abort();
  process.on('SIGINT', () => {});
  process.on('SIGTERM', stop).on('message', stop).on('disconnect', stop);
  // The channel alone must not keep a worker that has failed.
  process.channel?.unref();
  return dismissed.signal;
}

export function reportToParent(summary: Summary): Promise<unknown> {
  return new Promise((resolve) => (process.connected ? process.send!(summary, resolve) : resolve(undefined)));
}
