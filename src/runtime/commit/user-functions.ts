// A fingerprint cannot tell what a user's function means, so the manifest keeps a digest of its source text, to warn of a change.
import { fingerprint } from '../../core/json.js';
import { type Node, nodesOf } from '../../planner/graph.js';
import type { FunctionTable } from '../../planner/operator-spec.js';
import { tokenize, wordsOf } from '../../sql/dialect/spelling.js';
import type { Database } from '../../sql/duckdb/database.js';
import { type FunctionSource, hasUserFunctions, sourceOf } from '../../sql/duckdb/functions-in-js.js';
import type { FunctionDigest } from './manifest.js';

/** The calls of the user's functions in a node and in all the nodes before it, in order. */
export function functionsFeeding(node: Node, table: FunctionTable, database: Database): FunctionDigest[] {
  return nodesOf([node])
    .flatMap((own) => sourcesIn(own, table, database))
    .map(({ label, text }) => ({ label, digest: fingerprint(text) }));
}

/** The labels of the functions that have taken the place of others. Calls that only come or only go are left to the fingerprints. */
export function changedFunctions(
  before: readonly FunctionDigest[],
  now: readonly FunctionDigest[],
): string[] {
  if (isWithin(before, now) || isWithin(now, before)) return [];
  const added = now.filter(({ digest }) => !before.some((old) => old.digest === digest));
  const moved = now.filter(({ digest }, at) => before.at(at)?.digest !== digest);
  return [...new Set((added.length > 0 ? added : moved).map(({ label }) => label))];
}

/** Whether `some` are among `all`, in the same order. */
function isWithin(some: readonly FunctionDigest[], all: readonly FunctionDigest[]): boolean {
  let found = 0;
  for (const { digest } of all) if (some.at(found)?.digest === digest) found++;
  return found === some.length;
}

function sourcesIn({ operator }: Node, table: FunctionTable, database: Database): FunctionSource[] {
  switch (operator?.kind) {
    case 'process': {
      const { onRow, onTimer } = table.get(operator.functions);
      return [{ label: 'process', text: [onRow, onTimer].map(String).join('\n') }];
    }
    case 'lookup':
      return [{ label: 'lookup', text: String(table.get(operator.fn)) }];
    case 'pipe':
      return [{ label: 'pipe', text: String(table.get(operator.operator)) }];
    default:
      return hasUserFunctions(database)
        ? callsIn(operator).flatMap((name) => sourceOf(database, name) ?? [])
        : [];
  }
}

/** The names of the functions that are called by the SQL anywhere in an operator's description. */
function callsIn(part: unknown): string[] {
  if (typeof part === 'object' && part !== null) return Object.values(part).flatMap(callsIn);
  if (typeof part !== 'string' || !part.includes('(')) return [];
  const tokens = tokenize(part);
  return tokens.flatMap((token, at) => (tokens[at + 1] === '(' ? wordsOf(token) : []));
}
