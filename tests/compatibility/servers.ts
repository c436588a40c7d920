// What a fixture keeps of a server, and how that is put back into a new one.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import pg from 'pg';
import { until } from '../support/command.js';

// A checkpoint knows a sink by its address, so a fixture's server must be found where it was.
export const KAFKA_ADDRESS = '127.0.0.1:19592';
export const POSTGRES_ADDRESS = '127.0.0.1:19532';

/** Passes connections to `address` on to `server` while `work` runs. If the port is taken, it waits for it. */
export async function relay(address, server, work) {
  const [from, to] = [address, server].map((text) => ({
    host: text.split(':')[0],
    port: Number(text.split(':')[1]),
  }));
  const sockets = new Set();
  const listener = createServer((socket) => {
    sockets.add(socket);
    pipeline(socket, connect(to), socket, () => sockets.delete(socket));
  });
  const listens = () => once(listener.listen(from), 'listening').catch(() => false);
  await until(listens, `${address} to be free`);
  try {
    return await work();
  } finally {
    for (const socket of sockets) socket.destroy();
    await once(listener.close(), 'close');
  }
}

/** The committed records of topics, which are given with their numbers of partitions. */
export async function dumpTopics(kafka, sizes) {
  const topics = [];
  for (const [name, partitions] of Object.entries(sizes))
    topics.push({
      name,
      partitions,
      id: await kafka.ask({ do: 'topicId', topic: name }),
      records: await kafka.read(name),
    });
  return topics;
}

/** Makes the topics. In one that says how far it was `consumed`, each record gets the offset that it had. */
export async function loadTopics(kafka, topics) {
  // State names topics by their ids, which all have the same length.
  const newIds = new Map();
  for (const { name, partitions, settings, id } of topics) {
    await kafka.topic(partitions, settings, name);
    if (id) newIds.set(id, await kafka.ask({ do: 'topicId', topic: name }));
  }
  const renamed = (value) => value && [...newIds].reduce((text, ids) => text.replaceAll(...ids), value);
  for (const { name, records, consumed } of topics) {
    // The broker would delete records whose stamps have grown old.
    const unstamped = records.map((record) => ({
      ...record,
      value: renamed(record.value),
      timestamp: undefined,
    }));
    if (!consumed) await kafka.send(name, unstamped);
    for (const [partition, end] of consumed?.entries() ?? [])
      await sendAtOffsets(
        kafka,
        name,
        partition,
        unstamped.filter((record) => record.partition === partition),
        end,
      );
  }
}

/** The gaps between records were markers of transactions. One is made by a commit, and more by a transaction that is aborted. */
async function sendAtOffsets(kafka, topic, partition, records, consumed) {
  const settings = { 'transactional.id': `loading-${topic}` };
  const filler = (count) => Array(count).fill({ partition, value: '' });
  const transact = async (batch, outcome) => {
    await kafka.ask({ do: 'begin', settings });
    const places = await kafka.send(topic, batch, settings);
    await kafka.ask({ do: outcome, settings });
    return places;
  };
  const markersFirst = (records[0]?.offset ?? consumed) - consumed;
  await kafka.send(topic, filler(consumed - Math.sign(markersFirst)));
  if (markersFirst > 0) await transact(filler(markersFirst), 'abort');
  for (let from = 0, to = 1; from < records.length; to++) {
    const gap = to < records.length ? records[to].offset - records[to - 1].offset - 1 : 1;
    if (gap === 0) continue;
    const batch = records.slice(from, to);
    const [{ offset }] = await (gap === 1 ? transact(batch, 'commit') : kafka.send(topic, batch));
    if (offset !== batch[0].offset)
      throw new Error(`${topic}: record ${batch[0].offset} got the offset ${offset}`);
    if (gap > 1) await transact(filler(gap - 1), 'abort');
    from = to;
  }
}

/** Runs `work` with a new database at the fixtures' address. It gets a client, and a function that adds the login to a sink. */
export function withDatabase(server, work) {
  const url = new URL(server.url);
  const open = async () => {
    const client = new pg.Client({ connectionString: url.href });
    await client.connect();
    return client;
  };
  const signedIn = (sink) => ({ ...sink, to: sink.to.replace('//', `//${url.username}:${url.password}@`) });
  return relay(POSTGRES_ADDRESS, `${url.hostname}:${url.port || 5432}`, async () => {
    const admin = await open();
    await admin.query('CREATE DATABASE freshet_fixture');
    url.pathname = 'freshet_fixture';
    const client = await open();
    try {
      await client.query("SET TimeZone = 'UTC'");
      await work(client, signedIn);
    } finally {
      await client.end();
      await admin.query('DROP DATABASE freshet_fixture WITH (FORCE)');
      await admin.end();
    }
  });
}

export const rowsOfTable = async (client, name) =>
  (await client.query(`SELECT to_json(own) AS row FROM "${name}" own`)).rows.map(({ row }) => row);

/** Every table, as the statements that make it and its rows. */
export async function dumpTables(client) {
  const { rows: tables } = await client.query(`
    SELECT relname AS name,
      format('CREATE TABLE %I (%s)', relname, string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', ' ORDER BY attnum))
        || coalesce((SELECT string_agg('; ' || indexdef, '') FROM pg_indexes WHERE tablename = relname), '') AS definition
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attnum > 0
    WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace GROUP BY relname ORDER BY relname`);
  for (const table of tables) table.rows = await rowsOfTable(client, table.name);
  return tables;
}

export async function loadTables(client, tables) {
  for (const { name, definition, rows } of tables) {
    await client.query(definition);
    const insert = `INSERT INTO "${name}" SELECT * FROM json_populate_recordset(NULL::"${name}", $1)`;
    await client.query(insert, [JSON.stringify(rows)]);
  }
}
