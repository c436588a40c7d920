import { expect, onTestFinished, test, vi } from 'vitest';
import { replay } from 'freshet';
import { Checkpoint } from '../../src/state/checkpoint/checkpoint.js';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { listSource, range, replayed } from '../support/jobs.js';
import { unwire, wire } from '../support/kafka.js';
import { ownershipTests } from '../support/ownership.js';
import { seeded } from '../support/random.js';

export function sinkTests(kafka) {
  /** Markers are written just after a commit returns. */
  const committed = async (topic, count) => {
    let records;
    await until(async () => (records = await kafka.read(topic)).length >= count, `${count} records`);
    return records;
  };

  test.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])(
    "Java's client reads every part of what was written with %s",
    async (compression) => {
      const [topic, twin] = [await kafka.topic(7, { 'retention.ms': -1 }), await kafka.topic(7)];
      const rows = range(0, 4000).map((n) => ({
        k: 'é'.repeat(n % 3) + 'x'.repeat(n % 5) + (n % 41 || ''),
        text: `"${n}\n`.repeat(n === 9 ? 100_000 : n % 150),
        t: new Date(1_700_000_000_000 - (n % 9) * 1e11),
        h: n % 2 ? `é${n}` : null,
        more: { a: 'b', none: null },
      }));
      const sink = {
        to: kafka.url(topic),
        kafka: { compression, key: 'k', headers: ['h', 'more'], timestamp: 't' },
      };
      await replayed(
        listSource(rows, 'k string, text string, t timestamp, h string, more map<string,string>'),
        { sink },
      );
      const places = await kafka.send(
        twin,
        rows.map(({ k }) => ({ key: wire(k) })),
      );
      const expected = rows.map(({ k, text, t, h }, n) => ({
        partition: places[n].partition,
        offset: places[n].offset,
        key: wire(k),
        value: wire(JSON.stringify({ k, text, t: t.toISOString().slice(0, 19).replace('T', ' ') })),
        timestamp: t.getTime(),
        headers: { ...(h && { h: wire(h) }), a: 'b', none: null },
      }));
      // Markers take up offsets too, so only the order can be compared.
      const inOrder = (list) =>
        list
          .toSorted((a, b) => a.partition - b.partition || a.offset - b.offset)
          .map((record) => ({ ...record, offset: 0 }));
      expect(inOrder(await committed(topic, rows.length))).toEqual(inOrder(expected));
    },
  );

  test("lz4 frames of many blocks, of which some do not shrink, pass to Java's client and back", async () => {
    const settings = { 'max.message.bytes': 8e6 };
    const [ours, theirs] = [await kafka.topic(1, settings), await kafka.topic(1, settings)];
    const random = seeded(2);
    const noise = Buffer.from(range(0, 1_200_000).map(() => random.int(0, 255)));
    const value = Buffer.concat([noise, Buffer.alloc(1_500_000, 'abc')]);
    const source = listSource([{ value }], 'value binary');
    await replayed(source, { sink: { to: kafka.url(ours), format: 'bytes' } });
    const [record] = await committed(ours, 1);
    expect(value.equals(Buffer.from(record.value, 'latin1'))).toBe(true);

    await kafka.send(theirs, [{ value: record.value }], {
      'compression.type': 'lz4',
      'max.request.size': 8e6,
    });
    for (const topic of [ours, theirs]) {
      const { rows } = await replayed({ from: kafka.url(topic), format: 'bytes' });
      expect(rows.map((row) => value.equals(row.value))).toEqual([true]);
    }
  });

  test.each(['exactly-once', 'at-least-once'])(
    '%s, it makes its topic and stamps records with the clock',
    async (delivery) => {
      const topic = kafka.name();
      const before = Date.now();
      const source = {
        ...listSource([{ t: new Date(0) }, { t: new Date(1) }], 't timestamp'),
        eventTime: 't',
      };
      await replayed(source, { sink: `${kafka.url(topic)}?partitions=2&delivery=${delivery}` });
      const records = await committed(topic, 2);
      expect(records.map(({ partition }) => partition).sort()).toEqual([0, 1]);
      expect(Math.min(...records.map(({ timestamp }) => timestamp))).toBeGreaterThanOrEqual(before);
    },
  );

  test('an updating output is upserts and tombstones by its key', async () => {
    const topic = await kafka.topic(1, { 'cleanup.policy': 'compact' });
    const rows = [
      ['a', 1],
      ['b', 2],
      ['a', 3],
      ['b', 20],
    ];
    const query = 'SELECT k, sum(v) AS total FROM e GROUP BY k HAVING total < 10';
    await replayed(listSource(rows, 'k string, v int'), { query, sink: kafka.url(topic), batchSize: 1 });
    expect((await committed(topic, 4)).map(({ key, value }) => [key, JSON.parse(value)?.total])).toEqual([
      ['a', 1],
      ['b', 2],
      ['a', 4],
      ['b', undefined],
    ]);
  });

  test('a record that is too large is rejected, and its rejection is kept even where that is too large too', async () => {
    const [topic, rejections] = [
      await kafka.topic(1, { 'max.message.bytes': 2000 }),
      await kafka.topic(1, { 'max.message.bytes': 4000 }),
    ];
    const rows = [1500, 3000, 1500, 5000].map((length) => ({ s: 'x'.repeat(length) }));
    const { summary } = await replayed(listSource(rows, 's string'), {
      sink: kafka.url(topic),
      sinks: { rejected: kafka.url(rejections) },
    });
    expect([summary.written, summary.rejected]).toEqual([{ out: 2, rejected: 2 }, { e: 2 }]);
    expect(await committed(topic, 2)).toHaveLength(2);
    expect((await committed(rejections, 2)).map(({ value }) => JSON.parse(unwire(value)))).toMatchObject([
      {
        position: 'list:2',
        reason: 'refused',
        record: JSON.stringify(rows[1]),
        detail: expect.stringContaining('max.message.bytes is 2000'),
      },
      { position: 'list:4', record: null, detail: expect.stringContaining('its contents are left out') },
    ]);
  });

  test('a record that the broker refuses stops the job, until the flag sends it to rejected', async () => {
    const topic = await kafka.topic(1, { 'message.timestamp.before.max.ms': 86_400_000 });
    const source = listSource(
      range(0, 9).map((n) => ({ n, t: n === 5 ? new Date(1000) : new Date() })),
      'n int, t timestamp',
    );
    const dir = folder();
    const options = {
      sink: `${kafka.url(topic)}?timestamp=t`,
      sinks: { rejected: dir.path('rejected.jsonl') },
      checkpoint: dir.path('checkpoint'),
    };
    await expect(replayed(source, options)).rejects.toThrow(/INVALID_TIMESTAMP.*--reject-refused out/);
    await replayed(source, { ...options, rejectRefused: 'out' });
    expect((await committed(topic, 8)).map(({ value }) => JSON.parse(value).n)).toEqual([
      0, 1, 2, 3, 4, 6, 7, 8,
    ]);
    expect(dir.json('rejected.jsonl')).toMatchObject([
      { reason: 'refused', raw: expect.stringContaining('1970-01-01 00:00:01') },
    ]);
  });

  test('a replay with no checkpoint does not write to a topic that only the topology names', async () => {
    const topology = {
      name: 'job',
      sources: { e: listSource([{ n: 1 }], 'n int') },
      queries: { out: 'FROM e' },
      sinks: { out: kafka.url('production') },
    };
    await expect(replay(topology)).rejects.toThrow('pass --sink out=FILE, --sink out=none');
  });

  test.each(['fails', 'is slow'])(
    'rows that were sent ahead of a checkpoint that %s are seen once, and only after it',
    async (what) => {
      const topic = await kafka.topic();
      const source = listSource(
        range(0, 5).map((n) => ({ n })),
        'n int',
      );
      const options = { sink: kafka.url(topic), checkpoint: folder().root, keepOpen: true };
      const { commit } = Checkpoint.prototype;
      let seenBefore;
      const spy = vi
        .spyOn(Checkpoint.prototype, 'commit')
        .mockImplementation(async function (epoch, changes, records) {
          if (records.get('sink/out')?.prepared.staged && !seenBefore) {
            // Another producer's record is visible only once our transaction, which began before it, has ended.
            await until(async () => (await kafka.ask({ do: 'end', topic })) >= 5, 'the uncommitted records');
            await kafka.sendJson(topic, [{ n: -1 }]);
            seenBefore = what === 'fails' ? await kafka.read(topic) : await committed(topic, 1);
            if (what === 'fails') throw new Error('the disk has failed');
          }
          return commit.call(this, epoch, changes, records);
        });
      onTestFinished(() => spy.mockRestore());
      const numbers = (records) => records.map(({ value }) => JSON.parse(value).n);
      if (what === 'fails') {
        await expect(replayed(source, options)).rejects.toThrow('the disk has failed');
        const failedAt = performance.now();
        expect(numbers(await committed(topic, 1))).toEqual([-1]);
        // The transaction was aborted, and has not merely timed out.
        expect(performance.now() - failedAt).toBeLessThan(30_000);
      }
      await replayed(source, options);
      expect(numbers(seenBefore)).toEqual(what === 'fails' ? [] : [-1]);
      expect(numbers(await committed(topic, 6))).toEqual(range(-1, 5));
    },
  );

  ownershipTests(async () => {
    const topic = await kafka.topic();
    return { url: kafka.url(topic), numbers: async () => (await kafka.readJson(topic)).map(({ n }) => n) };
  });
}
