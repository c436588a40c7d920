import { strictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { flightsCsv } from '../data.js';
import { measure, project, report, usageOf, whole } from '../measure.js';
import { FILTER, FLIGHT_SCHEMA, kill, PARTITIONS, type Rig, withRig } from './rig.js';
import { followResults, quantiles, sendSteadily } from './traffic.js';

const RATE = 10_000;
/** The broker's compiler shares the cores, and takes this long to settle. */
const WARM_UP_SECONDS = 40;
const MEASURED_SECONDS = 20;
const SEND_MILLISECONDS = 5;

export function kafkaLive(): Promise<void> {
  return withRig(async (rig) => {
    await rig.topic('in');
    const output = await rig.topic('out');
    const job = rig.run({
      name: 'live',
      sources: { flights: { from: rig.url('in'), schema: `${FLIGHT_SCHEMA}, due double` } },
      queries: { out: FILTER },
      sinks: { out: { to: rig.url('out'), kafka: { key: 'origin' } } },
    });
    await sleep(3000);
    const total = RATE * (WARM_UP_SECONDS + MEASURED_SECONDS);
    const latencies: number[] = [];
    const deadline = AbortSignal.timeout(3000 * (WARM_UP_SECONDS + MEASURED_SECONDS));
    await Promise.all([
      sendSteadily(rig, {
        rate: RATE,
        total,
        pauseMilliseconds: SEND_MILLISECONDS,
        topics: { in: flightAt },
      }),
      followResults(rig, output, total, deadline, (latency) => latencies.push(latency)),
    ]);
    strictEqual(latencies.length, total);
    const [middle, p99] = quantiles(latencies.slice(RATE * WARM_UP_SECONDS), 0.5, 0.99);
    report(`produce to committed output at ${whole(RATE)}/s, median`, `${whole(middle)} ms`);
    report('p99', `${whole(p99)} ms`, 'under 50 ms');

    await sleep(5000);
    const before = usageOf(job).cpuSeconds;
    await sleep(1000 * MEASURED_SECONDS);
    report(
      'the same job, idle',
      `${((100 * (usageOf(job).cpuSeconds - before)) / MEASURED_SECONDS).toFixed(1)}% of a core`,
      'under 2%',
    );
    await kill(job);
    await slowSink(rig);
  });
}

function flightAt(n: number, due: number): string {
  return `{"date":"2001-01-01 00:00:00","delay":${n % 50},"distance":500,"origin":"A${n % 50}","destination":"SEA","due":${due.toFixed(2)}}`;
}

async function slowSink(rig: Rig): Promise<void> {
  const freshet = project('bin/freshet.js');
  measure([
    freshet,
    'produce',
    await flightsCsv(),
    rig.url('backlog'),
    '--partitions',
    `${PARTITIONS}`,
    '--json',
  ]);
  const flags = [
    '--source',
    `flights=${rig.url('backlog')}`,
    '--checkpoint',
    rig.path('slow'),
    '--batch-size',
    '10000',
    '--commit-interval',
    '0',
  ];
  const job = rig.start(process.execPath, [freshet, 'run', project('bench/kafka/slow-sink.ts'), ...flags]);
  const sizes = [];
  for (let sample = 0; sample < 6; sample++)
    sizes.push(whole(await sleep(15_000).then(() => usageOf(job).megabytes)));
  report('behind a slow sink, memory after each 15 s', `${sizes.join(', ')} MB`, 'flat');
}
