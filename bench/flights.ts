import { ok, strictEqual } from 'node:assert';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Summary } from 'freshet';
import { prepareFlights } from '../topologies/flights/prepare.js';
import { times } from './contest.js';
import { inScratch } from './data.js';
import { cost, measure, type Measured, project, report, whole } from './measure.js';
import { RELEASE, releaseFolder } from './release.js';

const JOB = 'topologies/flight-delays.ts';
const RELEASED_JOB = `bench/flight-delays-${RELEASE.version}.ts`;
const OUTPUTS = ['hourly', 'scores'];

/**
 * The release's flight job on both engines, with checkpoints, and then today's job. The first two must write the same bytes.
 * A topology imports the engine of the package that holds it, so our side runs a copy of the release's file.
 */
export async function flights(): Promise<void> {
  const sources = await prepareFlights(project('topologies/flights/data'));
  const release = releaseFolder();
  await inScratch((path) => {
    const replayIn = (folder: string, topology: string, side: string): Measured<Summary> =>
      measure([
        ...[join(folder, 'bin/freshet.js'), 'replay', join(folder, topology), '--json'],
        ...Object.entries(sources).flatMap(([name, file]) => ['--source', `${name}=${file}`]),
        ...OUTPUTS.flatMap((name) => ['--sink', `${name}=${path(`${side}-${name}.csv`)}`]),
        ...['--checkpoint', path(side)],
      ]);
    const ours = replayIn(project(''), RELEASED_JOB, 'ours');
    const theirs = replayIn(release, JOB, 'theirs');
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

    const today = replayIn(project(''), JOB, 'today');
    strictEqual(today.result.written.scores, read.departures);
    report("today's job", cost(today));
    report('its flights a second', whole(read.departures / today.result.seconds));
    report('its ROC AUC', today.result.models.delay.auc!.toFixed(4), 'at least 0.78');
  });
}
