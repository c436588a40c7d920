import { ok, strictEqual } from 'node:assert';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Summary } from 'freshet';
import { prepareFlights } from '../topologies/flights/prepare.js';
import { times } from './contest.js';
import { inScratch } from './data.js';
import { cost, measure, type Measured, project, report, whole } from './measure.js';
import { RELEASE, releaseFolder } from './release.js';

const OUTPUTS = ['hourly', 'scores'];

/** The flight job, with checkpoints, beside that of the release. The two must write the same bytes. */
export async function flights(): Promise<void> {
  const sources = await prepareFlights(project('topologies/flights/data'));
  const release = releaseFolder();
  await inScratch((path) => {
    const replayIn = (folder: string, side: string): Measured<Summary> =>
      measure([
        ...[join(folder, 'bin/freshet.js'), 'replay', join(folder, 'topologies/flight-delays.ts'), '--json'],
        ...Object.entries(sources).flatMap(([name, file]) => ['--source', `${name}=${file}`]),
        ...OUTPUTS.flatMap((name) => ['--sink', `${name}=${path(`${side}-${name}.csv`)}`]),
        ...['--checkpoint', path(side)],
      ]);
    const [ours, theirs] = [replayIn(project(''), 'ours'), replayIn(release, 'theirs')];
    const { written, read, seconds, models } = ours.result;
    strictEqual(written.scores, read.departures);
    for (const name of OUTPUTS)
      ok(
        readFileSync(path(`ours-${name}.csv`)).equals(readFileSync(path(`theirs-${name}.csv`))),
        `${name} differs from what ${RELEASE.version} writes`,
      );

    report('Freshet', cost(ours), 'under 450 MB');
    report(`Freshet ${RELEASE.version}`, cost(theirs));
    report(
      `against ${RELEASE.version}`,
      `${times(theirs.result.seconds / seconds)} (CPU ${times(theirs.cpuSeconds / ours.cpuSeconds)})`,
      'at least 3x',
    );
    report('flights a second, with checkpoints', whole(read.departures / seconds));
    report('ROC AUC of the scores as they were given', models.delay.auc!.toFixed(4), 'at least 0.73');
  });
}
