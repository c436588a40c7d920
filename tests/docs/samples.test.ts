import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadTopology, replay } from 'freshet';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { startBroker } from '../../scripts/servers/kafka.js';
import { folder, printed } from '../support/files.js';
import { QUICK_BROKER, withKafka } from '../support/kafka.js';
import { needing } from '../support/servers.js';
import { FLAGS, flagsIn } from './commands.js';
import { FILES, SURROUNDINGS, variables } from './given.js';
import { PAGES } from './pages.js';
import { writePrograms } from './programs.js';
import { commandsOf, openTerminal } from './terminal.js';

const { programs, typeErrors, remove } = writePrograms(PAGES);
let broker;
afterAll(async () => {
  remove();
  await (await broker)?.stop();
});

/** A whole topology as it is, or a piece of one in its surroundings. */
function topologyOf({ language, code }) {
  const given = language === 'sql' ? { queries: { sample: code } } : parse(code);
  const merged = (key) => ({ [key]: { ...SURROUNDINGS[key], ...given[key] } });
  const whole = given.name ? given : { name: 'sample', ...given, ...merged('sources'), ...merged('queries') };
  for (const name of Object.keys({ ...given.sources, ...given.tables })) delete whole.queries?.[name];
  return { whole, outputs: Object.keys(given.queries ?? {}) };
}

async function replayWell(topology, outputs) {
  const end = new AbortController();
  onTestFinished(() => end.abort());
  const job = await replay(topology, topology.panels && { port: 0, serveUntil: end.signal });
  const empty = new Set(outputs);
  for (const name of outputs) job.output(name).subscribe(() => empty.delete(name));
  expect(Object.values((await job.done).rejected).filter(Boolean)).toEqual([]);
  expect([...empty]).toEqual([]);
  for (const { query } of topology.panels ?? []) {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' } };
    const answer = await fetch(`${job.addresses.http}/sql`, { ...request, body: JSON.stringify({ query }) });
    expect((await answer.json()).rows, query).toContainEqual(expect.anything());
  }
}

function checkFlags({ code }) {
  for (const line of commandsOf(code).filter((text) => text.startsWith('freshet '))) {
    const name = [...FLAGS.keys()].find((words) => line.startsWith(`freshet ${words}`));
    expect(FLAGS.get(name), line).toEqual(expect.arrayContaining(flagsIn(line)));
  }
}

const asPattern = (text) =>
  new RegExp(
    `^${text
      .replace(/[^\w\s]/g, '\\$&')
      .replaceAll('\\.\\.\\.', '.*')
      .trimEnd()}$`,
    'm',
  );
const keysOf = (json) => Object.keys(JSON.parse(json)).sort().join();

/** Does what a reader of the page would, from top to bottom. */
async function follow(page) {
  const [dir, before] = [folder(FILES), process.cwd()];
  process.chdir(dir.root);
  onTestFinished(() => process.chdir(before));
  const terminal = await openTerminal(
    dir.root,
    async () => (await (broker ??= startBroker(QUICK_BROKER))).address,
  );
  let program = programs.get(page);

  async function topology(block) {
    const path = join(terminal.cwd(), block.file ?? 'sample.json');
    writeFileSync(path, block.file ? block.code : JSON.stringify(topologyOf(block).whole));
    const loaded = await loadTopology(path);
    const isRunLater = page.blocks.some(
      ({ language, runs, code }) => language === 'sh' && runs && code.includes(block.file),
    );
    if (block.runs && !isRunLater)
      await replayWell(
        loaded,
        block.file
          ? Object.keys(loaded.sinks).filter((name) => name !== 'rejected')
          : topologyOf(block).outputs,
      );
  }

  async function code() {
    if (!program) return;
    const [{ default: sample }, given] = [await import(program), variables()];
    program = undefined;
    onTestFinished(() => given.session.stop());
    await printed(() => sample(given));
  }

  const handlers = {
    yaml: topology,
    sql: topology,
    ts: (block) => (block.file ? topology(block) : code()),
    sh: (block) => (block.runs ? terminal.type(block.code) : checkFlags(block)),
    text: (block) => terminal.printed((output) => asPattern(block.code).test(output)),
    json: (block) => terminal.printed((output) => keysOf(output) === keysOf(block.code)),
  };
  for (const block of page.blocks.filter(({ mark }) => mark !== 'not checked')) {
    expect(Object.keys(handlers), `${block.place} can be neither run nor checked`).toContain(block.language);
    if (block.mark === 'after Ctrl-C') await terminal.stopJob();
    try {
      await handlers[block.language](block);
    } catch (error) {
      throw new Error(`the sample at ${block.place} failed`, { cause: error });
    }
  }
  await terminal.stopJob();
}

test('the TypeScript of every page has the right types', () => expect(typeErrors()).toEqual([]));

const lacking = ['curl', 'psql'].filter((tool) => spawnSync(tool, ['--version']).status !== 0);
const withClients = needing('samples with clients', lacking.length > 0 && `install ${lacking.join(' and ')}`);

for (const page of PAGES.filter(({ blocks }) => blocks.length > 0)) {
  const uses = (pattern) => page.blocks.some(({ runs, code }) => runs && pattern.test(code));
  const plain = () => test(`the samples of ${page.path} work`, () => follow(page));
  const served = uses(/^(curl|psql) /m) ? () => withClients('with curl and psql', plain) : plain;
  if (uses(/:9092/)) withKafka('on Kafka', served);
  else served();
}
