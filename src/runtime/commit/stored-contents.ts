import { isDeepStrictEqual } from 'node:util';
import { bufferOf } from '../../operators/ordered-inputs.js';
import type { Node } from '../../planner/graph.js';
import type { Database } from '../../sql/duckdb/database.js';
import type { Checkpoint } from '../../state/checkpoint/checkpoint.js';
import type { Difference } from '../../state/stores/convert-rows.js';
import { heldTypes, type StoredState } from './manifest.js';
import type { StoredContents } from './match-states.js';

/** Looks into a checkpoint's state, once for each question. It changes nothing. */
export function contentsOf(checkpoint: Checkpoint, database: Database): StoredContents {
  const answers = new Map<string, Promise<unknown>>();
  const once = <T>(question: string, answer: () => Promise<T>): Promise<T> => {
    if (!answers.has(question)) answers.set(question, answer());
    return answers.get(question) as Promise<T>;
  };
  return {
    isEmpty: ({ id }) => once(`${id}`, async () => (await checkpoint.measure(id)).entries === 0),
    waitingRows: ({ id }) => once(`waiting ${id}`, () => waitingRows(id, checkpoint, database)),
    heldRows: (state, node) =>
      once(`${state.id} ${node.state!.name}`, () => heldRows(state, node, checkpoint, database)),
  };
}

async function waitingRows(id: number, checkpoint: Checkpoint, database: Database): Promise<number> {
  let count = 0;
  // No operator has more than two buffers.
  for (const input of [0, 1])
    count += await (
      await bufferOf(input, [], { state: checkpoint.state(id), meanings: [], database })
    ).count();
  return count;
}

async function heldRows(
  stored: StoredState,
  node: Node,
  checkpoint: Checkpoint,
  database: Database,
): ReturnType<StoredContents['heldRows']> {
  const { meanings = [] } = node.state!;
  const found = { changes: [] as string[], isInexact: false };
  if (isDeepStrictEqual([meanings, heldTypes(node)], [stored.meanings, stored.types])) return found;
  const held = meanings.map((own, input) => ({ own, fields: node.inputs[input].fields }));
  // Rolling functions have a second buffer, for tied rows with their results.
  if (node.operator?.kind === 'rolling') held.push({ own: meanings[0], fields: node.fields });
  for (const [input, { own, fields }] of held.entries()) {
    const buffer = await bufferOf(input, fields, {
      state: checkpoint.state(stored.id),
      meanings: held.map((other) => other.own),
      database,
    });
    const differences = new Map<string, Difference>();
    const count = await buffer.compare((difference) => {
      const key = `${difference.kind === 'dropped'} ${difference.path}`;
      if (differences.get(key)?.kind !== 'inexact') differences.set(key, difference);
    });
    const all = [...differences.values()];
    const isGained = ({ kind, path }: Difference): boolean => kind === 'missing' && Object.hasOwn(own, path);
    // A column that goes while another comes may be one that was renamed, and whose values would be lost.
    const shown = all.filter(({ kind }) => kind !== 'dropped' || all.some(isGained));
    if (count === 0 || shown.length === 0) continue;
    const rows = count === 1 ? 'the row that waits' : `the ${count} rows that wait`;
    found.changes.push(`in ${rows} for the watermark, ${shown.map(described).join(', ')}`);
    found.isInexact ||= shown.some(({ kind }) => kind === 'inexact' || kind === 'dropped');
  }
  return found;
}

function described(difference: Difference): string {
  // The planner's own columns start with two underscores, and a ranking puts a dot before the user's.
  const name = difference.path.startsWith('__')
    ? 'a key or an argument'
    : `"${difference.path.replace(/^\./, '')}"`;
  switch (difference.kind) {
    case 'missing':
      return `${name} is null`;
    case 'dropped':
      return `${name} is dropped`;
    case 'redefined':
      return `${name} keeps the value that it was given`;
    case 'cast':
      return `${name} is cast from ${difference.from} to ${difference.to}`;
    case 'inexact':
      return `${name} is ${difference.from}, and a cast to ${difference.to} may change it or make it null`;
  }
}
