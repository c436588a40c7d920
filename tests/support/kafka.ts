import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll } from 'vitest';
import { compiled, hasJava, javaArguments, kafkaJars, QUICK_START } from '../../scripts/servers/java.js';
import { startBroker } from '../../scripts/servers/kafka.js';
import { launch, project } from './command.js';
import { needing } from './servers.js';

// Whichever way the broker comes, the witness is Kafka's own client. With Java there is always a broker to be had.
export const withKafka = needing('Kafka', !hasJava() && 'install a JDK (17 or later) and Maven');

/** A broker that is quick to start, and to come back from a crash: it must first wait for its old self's lease to run out. */
export const QUICK_BROKER = {
  jvm: QUICK_START,
  settings: { 'broker.session.timeout.ms': 3000, 'broker.heartbeat.interval.ms': 250 },
};

/** Text as the witness takes it: one character for each byte of its UTF-8. */
export const wire = (text) => Buffer.from(text).toString('latin1');
export const unwire = (text) => Buffer.from(text, 'latin1').toString();

/** A broker for the tests of one suite, with Java's client beside it. */
export function useKafka(start = startBroker) {
  const { kafka, open, close } = kafkaWithWitness(start);
  beforeAll(open, 600_000);
  afterAll(close);
  return kafka;
}

/** The same for a script, which must `open` and `close` it. */
export function kafkaWithWitness(start) {
  let witness, replies, classes;
  let turn = Promise.resolve();
  const ask = (request) => {
    const reply = turn.then(async () => {
      witness.stdin.write(`${JSON.stringify(request)}\n`);
      const { error, result } = JSON.parse((await replies.next()).value);
      if (error) throw new Error(error);
      return result;
    });
    turn = reply.catch(() => undefined);
    return reply;
  };
  const kafka = {
    broker: undefined,
    ask,
    url: (topic) => `kafka://${kafka.broker.address}/${topic}`,
    name: () => `test-${randomBytes(4).toString('hex')}`,
    async topic(partitions = 1, settings = {}, topic = kafka.name()) {
      await ask({ do: 'create', topic, number: partitions, settings });
      return topic;
    },
    /** Deletes a topic, and makes another of the same name. */
    async recreate(topic, partitions = 1, settings = {}) {
      await ask({ do: 'delete', topic });
      await kafka.topic(partitions, settings, topic);
    },
    /** What Kafka's tool for consumer groups prints for a group, by the names of its columns. */
    async describeGroup(group) {
      const tool = 'org.apache.kafka.tools.consumer.group.ConsumerGroupCommand';
      const args = [
        ...QUICK_START,
        tool,
        '--bootstrap-server',
        kafka.broker.address,
        '--describe',
        '--group',
        group,
      ];
      const { stdout } = await launch('java', javaArguments(kafkaJars(), ...args)).ended;
      const [names, ...rows] = stdout
        .split('\n')
        .filter((line) => line.startsWith('GROUP') || line.startsWith(group))
        .map((line) => line.split(/\s+/));
      return rows.map((row) => Object.fromEntries(names.map((name, at) => [name, row[at]])));
    },
    send: (topic, records, settings = {}) => ask({ do: 'send', topic, records, settings }),
    sendJson: (topic, rows, more = {}, settings = {}) =>
      kafka.send(
        topic,
        rows.map((row) => ({ value: wire(JSON.stringify(row)), ...more })),
        settings,
      ),
    /** The committed records. */
    read: (topic) => ask({ do: 'read', topic }),
    /** How many those are. It reads only what is new, so it is cheap to poll. */
    count: (topic) => ask({ do: 'count', topic }),
    readJson: async (topic) => (await kafka.read(topic)).map(({ value }) => JSON.parse(unwire(value))),
    /** The values that Kafka's console consumer prints. */
    async console(topic) {
      const tool = 'org.apache.kafka.tools.consumer.ConsoleConsumer';
      const flags = ['--bootstrap-server', kafka.broker.address, '--topic', topic, '--from-beginning'];
      const args = [
        ...QUICK_START,
        tool,
        ...flags,
        '--isolation-level',
        'read_committed',
        '--timeout-ms',
        '6000',
      ];
      return (await launch('java', javaArguments(kafkaJars(), ...args)).ended).stdout
        .split('\n')
        .filter(Boolean);
    },
  };
  const open = async () => {
    kafka.broker = await start(QUICK_BROKER);
    classes = mkdtempSync(join(tmpdir(), 'freshet-witness-'));
    const classPath = compiled(project('tests/support/Witness.java'), kafkaJars(), classes);
    const args = javaArguments(classPath, ...QUICK_START, 'Witness', kafka.broker.address);
    witness = spawn('java', args, { stdio: ['pipe', 'pipe', 'ignore'] });
    replies = createInterface({ input: witness.stdout })[Symbol.asyncIterator]();
  };
  const close = async () => {
    witness?.kill('SIGKILL');
    await kafka.broker?.stop();
    if (classes) rmSync(classes, { recursive: true });
  };
  return { kafka, open, close };
}
