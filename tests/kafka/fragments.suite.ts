import { replay, run } from 'freshet';
import { afterEach, expect, test, vi } from 'vitest';
import { DraftMaker } from '../../src/sinks/kafka/draft-maker.js';
import { RowDecoder } from '../../src/sources/kafka/message-rows.js';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range, replayed, watched } from '../support/jobs.js';
import { unwire, wire } from '../support/kafka.js';

const SCHEMA = 'n int, t timestamp, k string';
const START = Date.UTC(2024, 0, 1);
const MINUTE = 60_000;
const spelled = (time) => new Date(time).toISOString().slice(0, 19).replace('T', ' ');
const rowOf = (n) => ({ n, t: spelled(START + 1000 * n), k: `é${n % 37}` });
const byN = (rows) => rows.toSorted((a, b) => a.n - b.n);

/** Backlogs that are large enough to be handed out as slices. Java's client writes the input, and reads the output. */
export function fragmentTests(kafka) {
  afterEach(() => vi.restoreAllMocks());

  /** Row n goes to partition n modulo their number. */
  async function filled(count, partitions, settings = {}, change = () => ({})) {
    const topic = await kafka.topic(partitions, { 'retention.ms': -1 });
    const records = range(0, count).map((n) => ({
      ...{ key: wire(`é${n}`), value: wire(JSON.stringify(rowOf(n))) },
      ...{ partition: n % partitions, timestamp: START + n, ...change(n) },
    }));
    await kafka.send(topic, records, { 'batch.size': 30_000, ...settings });
    return topic;
  }

  const committed = async (topic, count) => {
    await until(async () => (await kafka.count(topic)) >= count, `${count} records`);
    return kafka.read(topic);
  };

  test.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])(
    'slices of %s batches give every part, and the same rejections as single messages',
    async (codec) => {
      const odd = {
        700: { value: null },
        2101: { value: '{"n":"\xff"}' },
        2102: { value: '{"n":' },
        5000: { value: '{"n":"five"}' },
        6001: { value: wire(` \n${JSON.stringify(rowOf(6001))}`), key: null },
        7000: { value: wire(JSON.stringify({ ...rowOf(7000), n: '7000' })) },
      };
      const topic = await filled(9000, 2, { 'compression.type': codec }, (n) => odd[n]);
      const source = {
        from: kafka.url(topic),
        schema: SCHEMA,
        kafka: { columns: { key: 'id', offset: 'o', timestamp: 'at', partition: 'p' } },
      };
      const sliced = vi.spyOn(RowDecoder.prototype, 'ofSlice');
      const bad = [700, 2101, 2102, 5000];
      const expected = range(0, 9000)
        .filter((n) => !bad.includes(n))
        .map((n) => ({
          n,
          k: rowOf(n).k,
          id: n === 6001 ? null : `é${n}`,
          o: n >> 1,
          at: new Date(START + n),
        }));
      const rejections = [];
      // A read of 25 records is too small a part of most batches for a slice. One of 100 is a part, and one of 2,000 has several.
      for (const [batchSize, workerThreads, more] of [
        [200, 1, ''],
        [800, 2, ''],
        [16_000, 2, ''],
        [16_000, 1, 'WHERE p = n % 2'],
      ]) {
        sliced.mockClear();
        const query = `SELECT n, k, id, o, "at" FROM e ${more}`;
        const { rows, rejected } = await replayed(source, { query, batchSize, workerThreads });
        expect(byN(rows)).toEqual(expected);
        rejections.push(rejected.toSorted((a, b) => a.position.localeCompare(b.position)));
        if (batchSize === 16_000) expect(sliced.mock.calls.length).toBeGreaterThanOrEqual(4);
      }
      expect(rejections[0].map(({ position }) => position)).toEqual(
        ['0:1051', '0:2500', '0:350', '1:1050'].map((place) => `${topic}/${place}`),
      );
      for (const others of rejections) expect(others).toEqual(rejections[0]);
    },
  );

  test('windows over several partitions count each row once, beside late rows and ones from the future', async () => {
    const late = [9000, 9001, 20_002];
    const timeOf = (n) => (late.includes(n) ? START : n === 15_000 ? Date.UTC(2999, 0) : START + 1000 * n);
    const topic = await filled(24_000, 3, { 'compression.type': 'lz4' }, (n) => ({
      value: wire(JSON.stringify({ ...rowOf(n), t: spelled(timeOf(n)) })),
    }));
    const totals = new Map();
    for (const n of range(0, 24_000).filter((other) => timeOf(other) === START + 1000 * other)) {
      const group = `${Math.floor(n / 600)} ${rowOf(n).k}`;
      totals.set(group, (totals.get(group) ?? 0) + n);
    }
    const query = `SELECT window_start, k, sum(n)::INT AS total FROM tumble(e, t, INTERVAL 10 MINUTE) GROUP BY ALL`;
    for (const [batchSize, workerThreads] of [
      [4000, 1],
      [9000, 3],
      [100_000, 2],
    ]) {
      const source = { from: kafka.url(topic), schema: SCHEMA, eventTime: 't' };
      const { rows, rejected } = await replayed(source, { query, batchSize, workerThreads });
      const groupOf = ({ window_start: start, k }) => `${(start - START) / (10 * MINUTE)} ${k}`;
      expect(rows).toHaveLength(totals.size);
      expect(new Map(rows.map((row) => [groupOf(row), row.total]))).toEqual(totals);
      expect(rejected.map(({ record, reason }) => [JSON.parse(record).n, reason]).sort()).toEqual(
        [[15_000, 'future'], ...late.map((n) => [n, 'late'])].sort(),
      );
    }
  });

  test.each([
    { key: 'k', timestamp: 't', compression: 'lz4', keyOf: ({ k }) => k },
    { key: 'n', compression: 'zstd', keyOf: ({ n }) => String(n) },
    { key: ['k', 'n'], compression: 'none', keyOf: ({ k, n }) => JSON.stringify({ k, n }) },
    { compression: 'gzip', keyOf: () => null },
  ])(
    "what a fragment encodes is what Java's client would send: $key, $compression",
    async ({ keyOf, ...options }) => {
      const from = await filled(13_000, 1, { 'compression.type': 'lz4' });
      const [to, twin] = [await kafka.topic(3, { 'retention.ms': -1 }), await kafka.topic(3)];
      const adopted = vi.spyOn(DraftMaker.prototype, 'adopt');
      await replayed(
        { from: kafka.url(from), schema: SCHEMA },
        {
          query: 'FROM e WHERE n > 4',
          sink: { to: kafka.url(to), kafka: options },
          batchSize: 4000,
          workerThreads: 2,
        },
      );
      expect(adopted.mock.calls.length).toBeGreaterThanOrEqual(3);
      const rows = range(5, 13_000).map(rowOf);
      const keys = rows.map((row) => keyOf(row) && wire(keyOf(row)));
      const places = options.key
        ? await kafka.send(
            twin,
            keys.map((key) => ({ key })),
          )
        : rows.map((_, at) => ({ partition: (at + 1) % 3 }));
      const expected = rows.map((row, at) => ({
        ...{ partition: places[at].partition, key: keys[at], value: wire(JSON.stringify(row)) },
        timestamp: options.timestamp && START + 1000 * row.n,
      }));
      const inOrder = (list) => list.toSorted((a, b) => a.partition - b.partition);
      const written = (await committed(to, rows.length)).map(({ partition, key, value, timestamp }) => ({
        ...{ partition, key, value, timestamp: options.timestamp && timestamp },
      }));
      expect(inOrder(written)).toEqual(inOrder(expected));
    },
  );

  test('a row that the topic cannot take is traced to its message, among slices that were encoded', async () => {
    const large = JSON.stringify({ ...rowOf(13_001), k: 'x'.repeat(9000) });
    const from = await filled(20_000, 2, {}, (n) => n === 13_001 && { value: large });
    const to = await kafka.topic(2, { 'max.message.bytes': 8000 });
    const { rejected } = await replayed(
      { from: kafka.url(from), schema: SCHEMA },
      { query: 'FROM e WHERE n > 0', sink: kafka.url(to), batchSize: 24_000, workerThreads: 2 },
    );
    expect(rejected).toMatchObject([{ position: `${from}/1:6500`, reason: 'refused' }]);
    const numbers = (await committed(to, 19_998)).map(({ value }) => JSON.parse(unwire(value)).n);
    expect(numbers.sort((a, b) => a - b)).toEqual(range(1, 20_000).filter((n) => n !== 13_001));
  });

  test('what was encoded before a topic gained partitions is encoded again', async () => {
    const [from, to, twin] = [await filled(20_000, 1), await kafka.topic(2), await kafka.topic(5)];
    const { adopt } = DraftMaker.prototype;
    vi.spyOn(DraftMaker.prototype, 'adopt').mockImplementationOnce(async function (encoded) {
      await kafka.ask({ do: 'grow', topic: to, number: 5 });
      // The sink would look at the topic again only after half a minute.
      await until(async () => {
        this.topic.known = undefined;
        return (await this.topic.facts()).partitions === 5;
      });
      return adopt.call(this, encoded);
    });
    const sink = { to: kafka.url(to), kafka: { key: 'n' } };
    await replayed(
      { from: kafka.url(from), schema: SCHEMA },
      { query: 'FROM e WHERE n >= 0', sink, batchSize: 3000, workerThreads: 2 },
    );
    const places = await kafka.send(
      twin,
      range(0, 20_000).map((n) => ({ key: String(n) })),
    );
    const written = (await committed(to, 20_000)).map(({ key, partition }) => ({
      n: Number(key),
      partition,
    }));
    expect(byN(written)).toEqual(places.map(({ partition }, n) => ({ n, partition })));
  });

  test('the tasks of a cluster run fragments too', async () => {
    const from = await filled(24_000, 2, { 'compression.type': 'lz4' });
    const [kept, hours] = [await kafka.topic(2), await kafka.topic(2)];
    const adopted = vi.spyOn(DraftMaker.prototype, 'adopt');
    const topology = {
      name: kafka.name(),
      sources: { e: { from: kafka.url(from), schema: SCHEMA, eventTime: 't' } },
      queries: {
        kept: 'FROM e WHERE n >= 10',
        hours:
          'SELECT hour(window_start) AS n, count(*) AS total FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY window_start',
      },
    };
    const sinks = { kept: kafka.url(kept), hours: kafka.url(hours) };
    await (
      await replay(topology, { sinks, cluster: true, batchSize: 5000, workerThreads: 2 })
    ).done;
    expect(adopted).toHaveBeenCalled();
    const rowsOf = async (topic, count) =>
      byN((await committed(topic, count)).map(({ value }) => JSON.parse(unwire(value))));
    expect(await rowsOf(kept, 23_990)).toEqual(range(10, 24_000).map(rowOf));
    expect(await rowsOf(hours, 7)).toEqual(range(0, 7).map((n) => ({ n, total: n < 6 ? 3600 : 2400 })));
  });

  test('a job that is stopped with slices begun ahead goes on without a gap or a repeat', async () => {
    const from = await filled(30_000, 2, { 'compression.type': 'lz4' });
    const to = await kafka.topic(2);
    const topology = {
      sources: { e: { from: kafka.url(from), schema: SCHEMA } },
      queries: { out: 'FROM e WHERE n >= 0' },
    };
    const options = {
      checkpoint: folder().root,
      sinks: { out: kafka.url(to) },
      workerThreads: 2,
      commitInterval: '0',
    };
    let total = 0;
    for (const batchSize of [700, 2400]) {
      const { job, rows } = await watched(run, topology, { ...options, batchSize });
      await until(() => rows.length > 0);
      total += (await job.stop()).read.e;
    }
    const { job } = await watched(replay, topology, options);
    expect(total + (await job.done).read.e).toBe(30_000);
    const numbers = (await committed(to, 30_000)).map(({ value }) => JSON.parse(unwire(value)).n);
    expect(numbers.sort((a, b) => a - b)).toEqual(range(0, 30_000));
  });
}
