import { cpSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from 'freshet';
import { expect, test } from 'vitest';
import { startFreshet, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { linesSoFar, listSource, range, replayed, watched } from '../support/jobs.js';

const numbered = (from, to) => range(from, to).map((n) => ({ n }));
const numbers = (rows) => rows.map(({ n }) => n);

/** `kafka` must have a broker that can be crashed. */
export function dataLossTests(kafka) {
  const live = (source, options = {}) =>
    watched(
      run,
      { sources: { e: source }, queries: { out: 'FROM e' } },
      { checkpoint: folder().root, ...options },
    );
  const expectNumbers = (topic, expected) =>
    expect.poll(async () => numbers(await kafka.readJson(topic)), { timeout: 20_000 }).toEqual(expected);
  const segment = (topic) => join(kafka.broker.logFolder, `${topic}-0`, `${'0'.repeat(20)}.log`);
  const resumable = () => ({ checkpoint: folder().root, keepOpen: true });
  const copyOf = ({ checkpoint }) => {
    const copy = resumable();
    cpSync(checkpoint, copy.checkpoint, { recursive: true });
    return copy;
  };

  test.each([2, 5, 9])(
    'a source that stopped at offset 5 notices a new topic of %d messages',
    async (size) => {
      const [topic, options] = [await kafka.topic(), resumable()];
      await kafka.sendJson(topic, numbered(0, 5));
      await replayed(kafka.url(topic), options);
      await kafka.recreate(topic);
      await kafka.sendJson(topic, numbered(100, 100 + size));
      const problem = `the topic "${topic}" has been deleted and made again since it was last read`;
      await expect(replayed(kafka.url(topic), options)).rejects.toThrow(
        `${problem}; to read the new one from its start, set kafka.failOnDataLoss to false`,
      );
      const afterReset = await replayed(kafka.url(topic), { ...copyOf(options), reset: 'e' });
      const { rows, warnings } = await replayed(`${kafka.url(topic)}?failOnDataLoss=false`, options);
      expect([rows, afterReset.rows, warnings]).toEqual([numbered(100, 100 + size), rows, [problem]]);
      expect((await replayed(kafka.url(topic), options)).rows).toEqual([]);
    },
  );

  test('a source that is running notices a new topic, even if it never saw the old one go', async () => {
    const topic = await kafka.topic();
    await kafka.sendJson(topic, numbered(0, 2));
    const job = {
      name: 'job',
      sources: { e: kafka.url(topic) },
      queries: { out: 'FROM e' },
      sinks: { out: 'out.csv' },
    };
    const dir = folder({ 'job.json': JSON.stringify(job) });
    const { child, ended } = startFreshet(['run', dir.path('job.json'), '--checkpoint', dir.path('state')]);
    await until(() => linesSoFar(dir, 'out.csv').length === 3);
    child.kill('SIGSTOP');
    // This answers the fetch that the broker holds.
    await kafka.sendJson(topic, numbered(2, 3));
    await kafka.recreate(topic);
    await kafka.sendJson(topic, numbered(100, 110));
    child.kill('SIGCONT');
    await until(() => child.exitCode !== null || dir.lines('out.csv').includes('109'));
    expect(dir.lines('out.csv')).not.toContain('109');
    expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining('deleted and made again') });
  });

  test("a source's topic that is deleted stops the job", async () => {
    const [topic, other, options] = [await kafka.topic(), await kafka.topic(), resumable()];
    const source = { from: kafka.url(`${topic}*,${other}`), schema: 'n int' };
    await kafka.sendJson(other, numbered(0, 1));
    const { job, rows } = await live(source, { checkpoint: options.checkpoint });
    await until(() => rows.length === 1);
    await kafka.ask({ do: 'delete', topic });
    await expect(job.done).rejects.toThrow(/was deleted while it was being read.*--reset e/);
    await expect(replayed(source, options)).rejects.toThrow(/has been deleted.*--reset e/);
    expect((await replayed(source, { ...options, reset: 'e' })).rows).toEqual(numbered(0, 1));
  });

  test.each(['exactly-once', 'at-least-once'])(
    '%s, a sink notices that its topic is gone, or new',
    async (delivery) => {
      const [topic, given] = [await kafka.topic(), [[1]]];
      const source = listSource(given, 'n int');
      const options = { ...resumable(), sink: `${kafka.url(topic)}?delivery=${delivery}` };
      await replayed(source, options);
      await kafka.ask({ do: 'delete', topic });
      await expect(replayed(source, options)).rejects.toThrow(/has been deleted since.*pass --reset out/);
      await kafka.topic(1, {}, topic);
      given.push([2]);
      await expect(replayed(source, options)).rejects.toThrow(/deleted and made again.*pass --reset out/);

      const { job, rows } = await live(source, {
        checkpoint: options.checkpoint,
        sinks: { out: options.sink },
        reset: 'out',
      });
      await until(() => rows.length === 1);
      await expectNumbers(topic, [2]);
      await kafka.recreate(topic);
      given.push([3]);
      await expect(job.done).rejects.toThrow(/has been deleted.*pass --reset out/);
      await replayed(source, { ...options, reset: 'out' });
      await expect
        .poll(async () => [...new Set(numbers(await kafka.readJson(topic)))], { timeout: 20_000 })
        .toEqual([3]);
    },
  );

  test('rows that were committed for more partitions than the new topic has wait for those', async () => {
    const [topic, given] = [await kafka.topic(2), [[1]]];
    const source = listSource(given, 'n int');
    const options = { ...resumable(), sink: kafka.url(topic) };
    const { job, rows } = await live(source, {
      checkpoint: options.checkpoint,
      sinks: { out: options.sink },
    });
    await until(() => rows.length === 1);
    await kafka.recreate(topic, 1);
    given.push([2], [3]);
    await expect(job.done).rejects.toThrow('pass --reset out');
    await expect(replayed(source, { ...options, reset: 'out' })).rejects.toThrow('add partitions to it');
    await kafka.ask({ do: 'grow', topic, number: 2 });
    await replayed(source, options);
    await expect
      .poll(async () => numbers(await kafka.readJson(topic)).sort(), { timeout: 20_000 })
      .toEqual([2, 3]);
  });

  const clusterOn = async (from, to, clusterName, options = {}) =>
    watched(
      run,
      {
        sources: { e: { from, schema: 'n int' } },
        queries: { out: 'FROM e', counts: 'SELECT n, count(*) AS times FROM e GROUP BY n' },
      },
      { clusterName, checkpoint: folder().root, sinks: { out: kafka.url(to) }, ...options },
    );

  test.each(['changelog', 'shuffle'])(
    'a cluster stops when its %s is made again, and does not start again',
    async (own) => {
      const [from, to, name] = [await kafka.topic(2), await kafka.topic(), kafka.name()];
      await kafka.sendJson(from, numbered(0, 3));
      const { job } = await clusterOn(kafka.url(from), to, name);
      await expectNumbers(to, [0, 1, 2]);
      const settings = own === 'shuffle' ? { 'retention.ms': -1 } : { 'cleanup.policy': 'compact' };
      await kafka.recreate(`freshet-${name}-${own}`, 2, settings);
      await kafka.sendJson(from, numbered(3, 4));
      const refusal = new RegExp(`${name}-${own}.* deleted.*another --cluster-name`);
      await expect(job.done).rejects.toThrow(refusal);
      await expect(clusterOn(kafka.url(from), to, name).then((next) => next.job.done)).rejects.toThrow(
        refusal,
      );
      expect(numbers(await kafka.readJson(to)).filter((n) => n < 3)).toEqual([0, 1, 2]);
    },
  );

  test("a cluster notices new topics of its source and its sink, with none of its members' disks", async () => {
    const [from, to, name] = [await kafka.topic(), await kafka.topic(), kafka.name()];
    await kafka.sendJson(from, numbered(0, 2));
    const first = await clusterOn(kafka.url(from), to, name);
    await expectNumbers(to, [0, 1]);
    await first.job.stop();
    for (const topic of [from, to]) await kafka.recreate(topic);
    await kafka.sendJson(from, numbered(10, 14));
    const tolerant = `${kafka.url(from)}?failOnDataLoss=false`;
    await expect((await clusterOn(tolerant, to, name)).job.done).rejects.toThrow(
      new RegExp(`"${to}" has been deleted and made again.*pass --reset out`),
    );
    await expect((await clusterOn(kafka.url(from), to, name, { reset: 'out' })).job.done).rejects.toThrow(
      /made again.*failOnDataLoss/,
    );
    const { warnings } = await clusterOn(tolerant, to, name, { reset: 'out' });
    await expectNumbers(to, [10, 11, 12, 13]);
    expect(warnings).toEqual([expect.stringContaining(`"${from}" has been deleted and made again`)]);
  });

  test("a cluster stops when its sink's topic is truncated, and --reset accepts only the loss so far", async () => {
    const [from, to, other, name] = [
      await kafka.topic(2),
      await kafka.topic(),
      await kafka.topic(),
      kafka.name(),
    ];
    const start = async (options = {}, topic = to) => {
      const { job } = await clusterOn(kafka.url(from), topic, name, options);
      const counts = [];
      job.output('counts').subscribe({ next: (row) => counts.push(row), error() {} });
      return { job, counts };
    };
    const send = async (n, partition, expected) => {
      await kafka.sendJson(from, [{ n }], { partition });
      await expectNumbers(to, expected);
    };
    /** Loses what `write` adds to the topic. Other records then take those offsets, so that its length shows nothing. */
    const lose = async (write) => {
      const { size } = statSync(segment(to));
      await write();
      await kafka.broker.process.crash();
      truncateSync(segment(to), size);
      await kafka.broker.process.start();
      await kafka.sendJson(to, numbered(100, 104));
    };
    const lost = new RegExp(`${to}/0 has been truncated: .*which the job had written; pass --reset out`);
    const foreign = range(100, 104);

    const first = await start();
    await send(1, 0, [1]);
    await lose(async () => {
      await send(2, 1, [1, 2]);
      await first.job.stop();
    });
    await expect((await start()).job.done).rejects.toThrow(lost);

    const second = await start({ reset: 'out' });
    await send(2, 1, [1, ...foreign, 2]);
    await until(
      () => second.counts.some(({ n, times }) => n === 2 && times === 2),
      'the state that was kept',
    );
    await lose(async () => {
      await send(3, 1, [1, ...foreign, 2, 3]);
      // The commit of the next row records where that one ends.
      await send(4, 1, [1, ...foreign, 2, 3, 4]);
    });
    await expect(second.job.done).rejects.toThrow(lost);

    // Another topic needs no flag.
    const third = await start({}, other);
    await kafka.sendJson(from, [{ n: 5 }], { partition: 1 });
    await expectNumbers(other, [5]);
    await third.job.stop();
  });

  test('when a broker loses the ends of its logs, all who read or wrote them notice, and no others', async () => {
    const [input, output, liveOutput, intact, corrupt, copied] = await Promise.all(
      range(0, 6).map(() => kafka.topic()),
    );
    const name = kafka.name();
    const changelog = `freshet-${name}-changelog`;
    const [reading, writing, readingIntact] = [
      resumable(),
      { ...resumable(), sink: kafka.url(output) },
      resumable(),
    ];
    const given = [[1]];
    const source = listSource(given, 'n int');
    const [reader, writer] = [
      await live({ from: kafka.url(input), schema: 'n int' }),
      await live(source, { sinks: { out: kafka.url(liveOutput) } }),
    ];
    const member = await clusterOn(kafka.url(intact), copied, name);
    const advance = async (from, to) => {
      for (const topic of [input, intact, corrupt]) await kafka.sendJson(topic, numbered(from, to));
      await replayed(kafka.url(input), reading);
      await replayed(kafka.url(intact), readingIntact);
      await replayed(source, writing);
      await until(
        () => reader.rows.length === to && member.rows.length === to && writer.rows.length === given.length,
      );
      await expectNumbers(copied, range(0, to));
      for (const topic of [output, liveOutput]) await expectNumbers(topic, given.flat());
    };
    await advance(0, 3);
    const before = copyOf(reading);
    const flushed = [input, output, liveOutput, changelog].map((topic) => [
      segment(topic),
      statSync(segment(topic)).size,
    ]);
    given.push([2]);
    await advance(3, 6);

    await kafka.broker.process.crash();
    for (const [path, size] of flushed) truncateSync(path, size);
    await kafka.broker.process.start();
    await kafka.sendJson(input, numbered(100, 110));
    await kafka.sendJson(output, numbered(100, 110));
    await kafka.sendJson(intact, numbered(6, 7));

    const problem = `${input}/0 has been truncated: Kafka has lost offsets 3 to 5, which the job had read`;
    await expect(replayed(kafka.url(input), reading)).rejects.toThrow(
      `${problem}; to read what has taken their place`,
    );
    await expect(reader.job.done).rejects.toThrow(problem);
    const { rows, warnings } = await replayed(`${kafka.url(input)}?failOnDataLoss=false`, reading);
    expect([rows, warnings]).toEqual([numbered(100, 110), [problem]]);
    expect(await replayed(kafka.url(input), before)).toMatchObject({
      rows: numbered(100, 110),
      warnings: [],
    });
    expect(await replayed(kafka.url(intact), readingIntact)).toMatchObject({
      rows: numbered(6, 7),
      warnings: [],
    });

    const lost = /truncated: Kafka has lost offsets 2 to 2, which the job had written; pass --reset out/;
    await expect(replayed(source, writing)).rejects.toThrow(lost);
    await expect(writer.job.done).rejects.toThrow(lost);
    given.push([3]);
    await replayed(source, { ...writing, reset: 'out' });
    await expectNumbers(output, [1, ...range(100, 110), 3]);
    await until(() => member.warnings.some((text) => text.includes('Kafka has lost commits')), 'the warning');

    // A batch's length of zero is found by the broker itself, which then answers CORRUPT_MESSAGE.
    writeFileSync(segment(corrupt), readFileSync(segment(corrupt)).fill(0, 8, 12), { flag: 'r+' });
    await expect(replayed(kafka.url(corrupt))).rejects.toThrow(`${corrupt}/0 is corrupt near offset 0`);
  });
}
