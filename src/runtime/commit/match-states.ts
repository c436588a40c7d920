// Matches the state of a topology to that of a checkpoint.
import { fingerprint } from '../../core/json.js';
import { type Node, nodesOf, type StatePart, type StateSpec } from '../../planner/graph.js';
import { heldTypes, type Manifest, type StoredState } from './manifest.js';

/** What a start does with one thing. `adapt` keeps it though something about it has changed. */
export interface Line {
  fate: 'keep' | 'adapt' | 'new' | 'reset' | 'lost';
  name: string;
  why: string;
  /** Whether `--keep` would accept what is lost. */
  canKeep?: boolean;
}

/** The names that the user gave to `--reset` and `--keep`. */
export interface Choices {
  resets: readonly string[];
  keeps: readonly string[];
}

/** What the checkpoint holds, as far as the comparison needs to know. */
export interface StoredContents {
  isEmpty(state: StoredState): Promise<boolean>;
  /** How many rows wait in it for the watermark. */
  waitingRows(state: StoredState): Promise<number>;
  /** How the rows that wait in it would be changed for this node. They are `isInexact` if some value would be lost. */
  heldRows(state: StoredState, node: Node): Promise<{ changes: string[]; isInexact: boolean }>;
}

const idOf = ({ storedAs, fingerprint: own }: StatePart): string => storedAs ?? own;

/** The states whose updating rows reach a node. */
export function updatingInputs(node: Node): Node[] {
  return nodesOf(node.inputs).filter(({ updating, state }) => updating && state);
}

/** Gives each part the id of the stored part that has its meaning, or else of the one whose change the user accepts. */
export function identifyParts(spec: StateSpec, old: Manifest, { keeps }: Choices): StateSpec {
  const alike = old.states.filter((state) => state.fingerprint === spec.fingerprint);
  const named = (states: readonly StoredState[]): StoredState | undefined =>
    states.find(({ name }) => name === spec.name);
  const stored = (named(alike) ?? alike.at(0) ?? named(old.states))?.parts ?? [];
  const spare = new Set(
    stored.filter((part) => !spec.parts!.some((own) => own.fingerprint === part.fingerprint)),
  );
  const idFor = (part: StatePart): string => {
    const same = stored.find((other) => other.fingerprint === part.fingerprint);
    const isAccepted = keeps.includes(spec.name) || keeps.includes(part.name);
    const earlier = same ?? [...spare].find((other) => isAccepted && canBecome(other, part));
    if (earlier) spare.delete(earlier);
    let id = idOf(earlier ?? { ...part, storedAs: undefined });
    // A part that was kept may still be stored under this one's fingerprint.
    while (!earlier && stored.some((other) => idOf(other) === id)) id = fingerprint(id);
    return id;
  };
  const parts = spec.parts?.map((part) => {
    const id = idFor(part);
    return { ...part, storedAs: id === part.fingerprint ? undefined : id };
  });
  return { ...spec, parts };
}

function canBecome(stored: StatePart, wanted: StatePart): boolean {
  const hasMoved = wanted.positions?.some(
    (meaning, at) => stored.positions?.[at] !== meaning && stored.positions?.includes(meaning),
  );
  return (
    stored.name === wanted.name && stored.layout !== undefined && stored.layout === wanted.layout && !hasMoved
  );
}

/** Matches by name, or by meaning if a state has only been renamed. `nodes` are those with state, each after its inputs. */
export async function matchStates(
  nodes: readonly Node[],
  old: Manifest,
  choices: Choices,
  contents: StoredContents,
): Promise<{ manifest: Manifest; lines: Line[]; matches: Map<Node, StoredState> }> {
  const { resets, keeps } = choices;
  const unmatched = new Set(old.states);
  const matches = new Map<Node, StoredState>();
  const tests: ((state: StoredState, spec: StateSpec) => boolean)[] = [
    (state, spec) => state.name === spec.name && state.fingerprint === spec.fingerprint,
    (state, spec) => state.fingerprint === spec.fingerprint,
    (state, spec) => keeps.includes(spec.name) && canBecome(state, spec),
  ];
  for (const test of tests) {
    for (const node of nodes.filter((other) => !matches.has(other) && !resets.includes(other.state!.name))) {
      const match = [...unmatched].find((state) => !resets.includes(state.name) && test(state, node.state!));
      if (match) matches.set(node, match);
      if (match) unmatched.delete(match);
    }
  }

  const lines: Line[] = [];
  let { nextId } = old;
  const states: StoredState[] = [];
  for (const node of nodes) {
    const spec = node.state!;
    const upstream = updatingInputs(node);
    const fresh = upstream.find((input) => !matches.has(input));
    if (spec.isDerived && fresh && matches.has(node)) {
      unmatched.add(matches.get(node)!);
      matches.delete(node);
    }
    const match = matches.get(node);
    states.push({ ...spec, id: match?.id ?? nextId++, types: heldTypes(node) });
    const own = match ? await keptLines(node, match, old, choices, contents) : [];
    if (match && fresh && !(await contents.isEmpty(match))) {
      const why = `${spec.about}; it holds rows of ${fresh.state!.name}, which starts afresh and would never take them back`;
      own.splice(0, own.length, { fate: 'lost', name: spec.name, why });
    }
    lines.push(...own);
    if (match && !own.some(({ fate }) => fate === 'new')) continue;

    const held = [];
    for (const input of upstream)
      if (matches.has(input) && !(await contents.isEmpty(matches.get(input)!))) held.push(input.state!);
    if (spec.isDerived) {
      const why = `${spec.about}; earlier ones are taken back as they would be computed now`;
      if (held.length > 0) lines.push({ fate: 'new', name: spec.name, why });
      continue;
    }
    if (!match && ![...unmatched].some(({ name }) => name === spec.name))
      lines.push({ fate: 'new', name: spec.name, why: spec.about });
    for (const { name, about } of held)
      lines.push({
        fate: 'lost',
        name,
        why: `${about}; it would take back rows that ${spec.name} never had`,
      });
  }
  for (const state of [...unmatched].filter(({ isDerived }) => !isDerived)) {
    const successor = nodes.find((node) => node.state!.name === state.name)?.state;
    const canKeep = successor && canBecome(state, successor);
    const waiting = await contents.waitingRows(state);
    const rows = waiting === 1 ? 'a row that waits' : `${waiting} rows that wait`;
    const dropped = waiting > 0 ? `; a reset drops ${rows} for the watermark, which no output has had` : '';
    const why = `${state.about}; ${lossOf(state, successor, choices)}${dropped}`;
    lines.push({ fate: 'lost', name: state.name, why, canKeep });
  }
  const dropped = [...old.dropped, ...[...unmatched].map(({ id }) => id)];
  return { manifest: { nextId, states, dropped }, lines, matches };
}

function lossOf(state: StoredState, successor: StateSpec | undefined, { keeps }: Choices): string {
  if (!successor) return 'the topology no longer has it';
  if (successor.fingerprint === state.fingerprint) return 'it starts afresh';
  const change =
    successor.about === state.about
      ? 'its input, keys or features have changed'
      : `it is now ${successor.about}`;
  if (!keeps.includes(state.name)) return change;
  return state.layout === undefined
    ? `${change}; an earlier version stored it, so --keep needs one start with the unchanged topology first`
    : `${change}; it cannot be kept, since its keys, their order, its types or its bounds are no longer those that it was stored with`;
}

async function keptLines(
  node: Node,
  stored: StoredState,
  old: Manifest,
  choices: Choices,
  contents: StoredContents,
): Promise<Line[]> {
  const spec = node.state!;
  const { name, about, isDerived } = spec;
  if (isDerived) return [];
  const { changes, isInexact } = await contents.heldRows(stored, node);
  const caveats = [
    ...(stored.fingerprint === spec.fingerprint ? [] : ['it goes on from what the earlier topology gave it']),
    ...(stored.about === about ? [] : [`it was ${stored.about}, and what it holds still goes by that`]),
    ...changes,
  ];
  const fate = isInexact && !choices.keeps.includes(name) ? 'lost' : caveats.length > 0 ? 'adapt' : 'keep';
  const lines: Line[] = [{ fate, name, why: [about, ...caveats].join('; '), canKeep: true }];

  const [before, now] = [stored.parts ?? [], identifyParts(spec, old, choices).parts ?? []];
  const kindOf = (part: StatePart): string => part.about ?? 'an aggregate';
  for (const part of now) {
    const earlier = before.find((other) => idOf(other) === idOf(part));
    if (!earlier)
      lines.push({ fate: 'new', name: part.name, why: `${kindOf(part)}, which has missed the rows so far` });
    else if (earlier.fingerprint !== part.fingerprint && stored.fingerprint === spec.fingerprint)
      lines.push({
        fate: 'adapt',
        name: part.name,
        why: `${kindOf(part)} that has changed, and goes on from its earlier values`,
      });
  }
  for (const part of before.filter((other) => !now.some((own) => idOf(own) === idOf(other)))) {
    const canKeep = now.some((own) => canBecome(part, own));
    lines.push({
      fate: 'lost',
      name: part.name,
      why: `${kindOf(part)} that has been changed or removed`,
      canKeep,
    });
  }
  return lines;
}
