// What the benchmarks of batch fits share. Their peers' scripts, in bench/peers, share fit_harness.py.
import { ok } from 'node:assert';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { type DataFrame, Session } from 'freshet';
import { project, report, run } from './measure.js';
import { pythonWith } from './python.js';

export interface Timed {
  seconds: number;
  /** A number that says whether two fits agree. */
  figure: number;
}

export interface Fit {
  label: string;
  /** How far our figure may lie from a peer's, as a share of that. */
  tolerance: number;
}

/** Another library's side of some fits. */
export interface Peer {
  name: string;
  /** For pip: a pinned package, and any others. */
  packages: [string, ...string[]];
  /** A file of bench/peers, which prints a `Timed` for each of the fits that it has. */
  script: string;
  target(fit: string): string;
  /** For the fits that it makes by another algorithm, the tolerance in place of the fit's own. */
  tolerances?: Record<string, number>;
}

export const pySpark = (script: string, target: Peer['target']): Peer => ({
  name: 'Spark',
  packages: ['pyspark==4.3.0', 'numpy'],
  script,
  target,
});

/** The folder of the data sets. If there is none, it says that the benchmark is skipped. */
export function referenceData(): string | undefined {
  const root = process.env.FRESHET_REFERENCE;
  if (root && existsSync(resolve(root, 'data'))) return resolve(root, 'data');
  console.log('  skipped: set FRESHET_REFERENCE to a folder that has the data sets in data/');
  return undefined;
}

/** Runs each peer and then our side, on two cores. A fit's times are reported only if the figures agree. */
export async function compareFits<Name extends string>(
  data: string,
  fits: Record<Name, Fit>,
  peers: readonly Peer[],
  inFreshet: (session: Session, data: string) => Promise<Record<Name, Timed>>,
): Promise<void> {
  const theirs = peers.map(
    ({ packages, script }) =>
      JSON.parse(run(pythonWith(...packages), '-B', project(`bench/peers/${script}`), data)) as Partial<
        Record<Name, Timed>
      >,
  );
  const session = new Session({ threads: 2 });
  const ours = await inFreshet(session, data).finally(() => session.stop());
  for (const name of Object.keys(fits) as Name[]) {
    const [{ label, tolerance }, own] = [fits[name], ours[name]];
    const rivals = peers.flatMap((peer, at) => (theirs[at][name] ? [{ peer, ...theirs[at][name] }] : []));
    ok(rivals.length > 0, `${label}: no peer has it`);
    for (const { peer, figure } of rivals) {
      ok(
        Math.abs(own.figure / figure - 1) <= (peer.tolerances?.[name] ?? tolerance),
        `${label}: we give ${own.figure}, and ${peer.name} ${figure}`,
      );
    }
    rivals.forEach(({ peer, seconds }, at) =>
      report(
        at === 0 ? `${label}, ${own.seconds.toFixed(3)} s` : '',
        `${(seconds / own.seconds).toFixed(1)}x ${peer.name}'s ${seconds.toFixed(2)} s`,
        peer.target(name),
      ),
    );
  }
}

export async function inMemory(frame: DataFrame): Promise<DataFrame> {
  const cached = frame.cache();
  await cached.count();
  return cached;
}

/** The faster of two runs, as on the peers' side. */
export async function timed<Fitted>(
  fit: () => Promise<Fitted>,
  figureOf: (fitted: Fitted) => number | Promise<number>,
): Promise<Timed> {
  const once = async (): Promise<[number, Fitted]> => {
    const started = performance.now();
    const fitted = await fit();
    return [(performance.now() - started) / 1000, fitted];
  };
  const [[first], [second, fitted]] = [await once(), await once()];
  return { seconds: Math.min(first, second), figure: await figureOf(fitted) };
}
