import { run } from 'freshet';
import { expect, test } from 'vitest';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range, replayed, watched } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const numbered = (from, to) => range(from, to).map((n) => ({ n }));
const sorted = (rows) => rows.map(({ n }) => n).sort((a, b) => a - b);

export function sourceTests(kafka) {
  const live = (source, checkpoint, query = 'FROM e') =>
    watched(run, { sources: { e: source }, queries: { out: query } }, { checkpoint });

  test.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])(
    "reads every part of what Java's client wrote with %s",
    async (codec) => {
      const random = seeded(1);
      const topic = await kafka.topic(3, { 'retention.ms': -1 });
      const records = range(0, 3000).map((n) => ({
        key: n % 7 === 0 ? null : `key\0${n % 50}\xff`,
        value: n % 11 === 0 ? null : `\x80${n}`.repeat(n === 500 ? 50_000 : random.int(0, 40)),
        timestamp: 1_700_000_000_000 + random.int(-1e11, 1e9),
        headers: n % 3 === 0 ? { é: 'v', empty: '', none: null } : {},
      }));
      const places = await kafka.send(topic, records, { 'compression.type': codec, 'batch.size': 200_000 });
      const columns = { key: 'k', headers: 'h', topic: 'topic', partition: 'p', offset: 'o', timestamp: 't' };
      const { rows } = await replayed(
        { from: kafka.url(topic), format: 'bytes', schema: 'value binary, k binary', kafka: { columns } },
        { batchSize: 700 },
      );
      const bytes = (text) => (text === null ? null : Uint8Array.from(Buffer.from(text, 'latin1')));
      const expected = records.map(({ key, value, timestamp, headers }, n) => ({
        ...{ value: bytes(value), k: bytes(key), h: new Map(Object.entries(headers)), topic },
        ...{ p: places[n].partition, o: places[n].offset, t: new Date(timestamp) },
      }));
      const inOrder = (list) => list.toSorted((a, b) => a.p - b.p || a.o - b.o);
      expect(inOrder(rows)).toEqual(inOrder(expected));
    },
  );

  test('reads a batch of 150,000 records', async () => {
    const topic = await kafka.topic();
    await kafka.send(topic, Array(150_000).fill({ value: 'x', timestamp: Date.now() }), {
      'compression.type': 'zstd',
      'batch.size': 4e6,
      'max.request.size': 4e6,
    });
    const { summary } = await replayed(
      { from: kafka.url(topic), format: 'text' },
      { query: "FROM e WHERE value <> 'x'" },
    );
    expect([summary.read.e, summary.written.out]).toEqual([150_000, 0]);
  });

  test('never reads the aborted transactions of interleaved producers, wherever it starts', async () => {
    const random = seeded(2);
    const topic = await kafka.topic();
    const producers = range(0, 3).map((n) => ({
      settings: { 'transactional.id': `${topic}-${n}` },
      open: undefined,
    }));
    const committed = [];
    const end = async (producer, verb) => {
      await kafka.ask({ do: verb, settings: producer.settings });
      if (verb === 'commit') committed.push(...producer.open);
      producer.open = undefined;
    };
    for (let n = 0; n < 70; n++) {
      const producer = random.pick(producers);
      if (!producer.open) await kafka.ask({ do: 'begin', settings: producer.settings });
      // A key of four zero bytes looks like an abort marker's.
      const [{ offset }] = await kafka.sendJson(topic, [{ n }], { key: '\0\0\0\0' }, producer.settings);
      (producer.open ??= []).push({ n, offset });
      if (random.chance(0.35)) await end(producer, random.chance(0.6) ? 'abort' : 'commit');
    }
    for (const producer of producers) if (producer.open) await end(producer, 'abort');
    const [{ offset }] = await kafka.sendJson(topic, [{ n: 70 }]);
    committed.push({ n: 70, offset });
    await until(async () => (await kafka.read(topic)).length === committed.length, 'the last markers');
    // What comes after a transaction that is still open must wait for it.
    await kafka.ask({ do: 'begin', settings: producers[0].settings });
    await kafka.sendJson(topic, [{ n: -1 }], {}, producers[0].settings);
    await kafka.sendJson(topic, [{ n: -2 }]);

    expect(committed.length).toBeLessThan(50);
    for (const start of [0, 7, 19, 33, 48, 61]) {
      const { rows } = await replayed({
        from: kafka.url(topic),
        schema: 'n int',
        kafka: { startingOffsets: { [topic]: { 0: start } } },
      });
      expect(rows.map(({ n }) => n)).toEqual(sorted(committed.filter((record) => record.offset >= start)));
    }
  });

  test('starts at a time, or at the end', async () => {
    const topic = await kafka.topic(2, { 'retention.ms': -1 });
    for (const n of range(0, 4))
      await kafka.sendJson(topic, [{ n }], {
        timestamp: Date.UTC(2024, 0, 1, n),
        partition: n === 0 ? 1 : 0,
      });
    expect(sorted((await replayed(`${kafka.url(topic)}?startingTimestamp=2024-01-01T02:00`)).rows)).toEqual([
      2, 3,
    ]);

    const { rows } = await live(`${kafka.url(topic)}?startingOffsets=latest`, folder().root);
    await kafka.sendJson(topic, [{ n: 4 }]);
    await until(() => rows.length > 0);
    expect(rows).toEqual([{ n: 4 }]);
  });

  test('resumes where it stopped, and shows that to lag tools', async () => {
    const topic = await kafka.topic(2);
    const source = { from: kafka.url(topic), kafka: { group: topic } };
    const { root } = folder();
    await kafka.sendJson(topic, numbered(0, 10), { partition: 0 });
    const first = await live(source, root);
    await until(() => first.rows.length === 10);
    await first.job.stop();
    await kafka.sendJson(topic, numbered(10, 15), { partition: 1 });
    const second = await live(source, root);
    await until(
      async () => (await kafka.ask({ do: 'offsets', group: topic }))[`${topic}-1`] === 5,
      'the reported offsets',
    );
    expect(await kafka.ask({ do: 'offsets', group: topic })).toEqual({
      [`${topic}-0`]: 10,
      [`${topic}-1`]: 5,
    });
    expect(sorted(second.rows)).toEqual(range(10, 15));
  });

  test('finds new partitions, and new topics that match its pattern', async () => {
    const stem = kafka.name();
    const { rows } = await live({ from: kafka.url(`${stem}.*`), schema: 'n int' }, folder().root);
    await kafka.sendJson(await kafka.topic(1, {}, `${stem}.b`), [{ n: 1 }]);
    await kafka.sendJson(await kafka.topic(1, {}, `${stem}-other`), [{ n: -1 }]);
    await until(() => rows.length === 1);
    await kafka.ask({ do: 'grow', topic: `${stem}.b`, number: 2 });
    await kafka.sendJson(`${stem}.b`, [{ n: 2 }], { partition: 1 });
    await kafka.sendJson(await kafka.topic(1, {}, `${stem}.a`), [{ n: 3 }]);
    await until(() => rows.length >= 3);
    expect(sorted(rows)).toEqual([1, 2, 3]);
  });

  test('a window waits for the slowest partition, and no partition makes the rows of another late', async () => {
    const topic = await kafka.topic(2);
    const at = (...hours) => hours.map((hour) => ({ t: new Date(Date.UTC(2024, 0, 1, hour)) }));
    await kafka.sendJson(topic, at(0, 1, 2, 9), { partition: 0 });
    const query =
      'SELECT hour(window_start) AS hour, count(*) AS n FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY window_start';
    const { rows, rejected, job } = await live(
      { from: kafka.url(topic), eventTime: 't' },
      folder().root,
      query,
    );
    await until(() => job.summary().read.e === 4);
    await kafka.sendJson(topic, at(0, 0, 1, 2), { partition: 1 });
    await until(() => rows.length >= 2);
    await job.stop();
    expect([rows, rejected]).toEqual([
      [
        { hour: 0, n: 3 },
        { hour: 1, n: 2 },
      ],
      [],
    ]);
  });

  test('sort puts all partitions in one order, and is refused where more could follow', async () => {
    const topic = await kafka.topic(2);
    for (const n of [3, 0, 2, 1])
      await kafka.sendJson(topic, [{ n, t: new Date(n * 1000) }], { partition: n % 2 });
    const source = { from: kafka.url(topic), eventTime: 't', sort: true };
    expect((await replayed(source)).rows.map(({ n }) => n)).toEqual([0, 1, 2, 3]);
    await expect(live(source, folder().root)).rejects.toThrow('use it in a replay that closes');
  });

  test('offsets lost to retention stop the job, and are named', async () => {
    const topic = await kafka.topic();
    const options = { checkpoint: folder().root, keepOpen: true };
    await kafka.sendJson(topic, numbered(0, 3));
    await replayed(kafka.url(topic), options);
    await kafka.sendJson(topic, numbered(3, 10));
    await kafka.ask({ do: 'expire', topic, number: 8 });
    const loss = `offsets 3 to 7 of ${topic}/0 were deleted before they were read`;
    await expect(replayed(kafka.url(topic), options)).rejects.toThrow(
      `${loss}; to go on without them, set kafka.failOnDataLoss to false`,
    );
    const { rows, warnings } = await replayed(`${kafka.url(topic)}?failOnDataLoss=false`, options);
    expect([sorted(rows), warnings]).toEqual([[8, 9], [loss]]);
  });

  test.each(['gzip', 'snappy', 'lz4', 'zstd'])(
    'a %s batch that expands past the limit is named, and can be skipped',
    async (codec) => {
      const topic = await kafka.topic(1, { 'max.message.bytes': 5e7 });
      await kafka.sendJson(topic, numbered(0, 2));
      await kafka.ask({ do: 'sendZeros', topic, codec, number: 520, bytes: 2 ** 20 });
      await kafka.sendJson(topic, numbered(2, 3));
      const source = { from: kafka.url(topic), schema: 'n int' };
      const problem = `the record batch at offsets 2 to 521 of ${topic}/0 expands past the limit of 512 MiB`;
      if (codec === 'snappy')
        await expect(replayed(source)).rejects.toThrow(
          `${problem}; to go on without it, set kafka.failOnDataLoss to false`,
        );
      const { rows, warnings } = await replayed({ ...source, kafka: { failOnDataLoss: false } });
      expect([rows, warnings]).toEqual([numbered(0, 3), [problem]]);
    },
  );

  test('a slow sink holds the source back', async () => {
    const topic = await kafka.topic();
    await kafka.send(topic, Array(30_000).fill({ value: 'x' }));
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const sinks = { out: { id: 'slow', write: () => gate } };
    const topology = {
      sources: { e: { from: kafka.url(topic), format: 'text' } },
      queries: { out: 'FROM e' },
      sinks,
    };
    const { job } = await watched(run, topology, {
      checkpoint: folder().root,
      batchSize: 100,
      commitInterval: '0',
    });
    await new Promise((resolve) => setTimeout(resolve, 1000));
    const read = job.summary().read.e;
    release();
    expect(read).toBeLessThanOrEqual(500);
    await until(() => job.summary().read.e > 500);
  });

  test('mistakes are named', async () => {
    const topic = await kafka.topic();
    await expect(replayed(kafka.url(`${topic}x`))).rejects.toThrow(
      new RegExp(`no topic "${topic}x".*"${topic}"`),
    );
    await expect(replayed(kafka.url(topic))).rejects.toThrow(
      'has no messages to tell its columns by; give the source a schema',
    );
    await expect(replayed(kafka.url(''))).rejects.toThrow(
      'write the address like kafka://localhost:9092/TOPIC',
    );
    await expect(replayed(`${kafka.url(topic)}?startingOffset=latest`)).rejects.toThrow('"startingOffsets"');
    await expect(replayed(`${kafka.url(topic)}?format=avro`)).rejects.toThrow('set kafka.registry');
    await kafka.send(topic, [{ value: 'a,b' }]);
    await expect(replayed(kafka.url(topic))).rejects.toThrow('are not json; set the option format');
  });
}
