import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import type { Node, StateSpec } from '../../planner/graph.js';
import type { JobPlan } from '../../planner/planner.js';
import type { Database } from '../../sql/duckdb/database.js';
import type { Manifest, StoredState } from './manifest.js';
import {
  type Choices,
  identifyParts,
  type Line,
  matchStates,
  type StoredContents,
  updatingInputs,
} from './match-states.js';
import { readAgainLines } from './read-again.js';
import { changedFunctions, functionsFeeding } from './user-functions.js';

/** What starting a topology on a checkpoint would keep, add and lose. Nothing is lost unless the user names it. */
export class ChangePlan {
  /** The former names of sources whose positions others have taken over. */
  readonly renamedSources = new Set<string>();
  private readonly connectorLines: Line[] = [];
  private stateLines: Line[] = [];
  private readonly known = new Set<string>();
  /** The sources that are tables, and go on from a stored position. */
  private readonly resumedTables = new Set<string>();
  /** The other sources that have a stored position. */
  private readonly appending = new Set<string>();
  private nodes: readonly Node[] = [];
  private outputs: JobPlan['outputs'] = new Map();
  /** For each output, whether it has a sink, and whether that goes on from the checkpoint. */
  private readonly sinks = new Map<string, 'none' | 'new' | 'kept'>();
  /** For each updating output, what has changed in the state that its rows come from. */
  private readonly origins = new Map<string, { kept?: string; fresh?: string; change?: 'rows' | 'values' }>();

  /** The outputs that are kept current from tables, joins or rankings. A start never leaves one of those wrong with only a warning. */
  private readonly views = new Map<string, Node[]>();

  constructor(
    private readonly choices: Choices,
    private readonly old: Manifest,
    private readonly contents: StoredContents,
  ) {}

  /** Whether the user asked for this to start afresh. */
  isReset(name: string): boolean {
    this.known.add(name);
    return this.choices.resets.includes(name);
  }

  /** Notes what becomes of a source's or a sink's part of the checkpoint. */
  note(fate: Line['fate'], name: string, why: string): void {
    this.known.add(name);
    this.connectorLines.push({ fate, name, why });
  }

  noteTable(source: string): void {
    this.resumedTables.add(source);
  }

  noteAppending(source: string): void {
    this.appending.add(source);
  }

  identify(spec: StateSpec): StateSpec {
    return identifyParts(spec, this.old, this.choices);
  }

  /** Compares the plan's state with the checkpoint's, and gives the manifest that a start would store. */
  async compare(plan: JobPlan, database: Database): Promise<Manifest> {
    const { old, contents } = this;
    this.nodes = plan.nodes.filter(({ state }) => state);
    this.outputs = plan.outputs;
    const { manifest, lines, matches } = await this.match(old, this.choices);
    this.stateLines = lines;
    const mixed = new Map<Node, string[]>();
    for (const [at, node] of this.nodes.entries()) {
      const functions = functionsFeeding(node, plan.functions, database);
      if (functions.length > 0) manifest.states[at].functions = functions;
      const stored = matches.get(node);
      const changed = changedFunctions(stored?.functions ?? [], functions);
      if (changed.length > 0 && !(await contents.isEmpty(stored!))) mixed.set(node, changed);
    }
    await this.noteChangedFunctions(mixed, manifest);
    const outputs: Manifest['outputs'] = {};
    for (const [name, { node, updating, meaning }] of plan.outputs) {
      if (!updating || !meaning) continue;
      outputs[name] = meaning;
      const origin: { kept?: string; fresh?: string } = {};
      const inputs = updatingInputs({ ...node, inputs: [node] });
      if (inputs.some(({ operator }) => /^(keyedTable|regularJoin|topN)$/.test(operator!.kind)))
        this.views.set(name, inputs);
      for (const input of inputs) {
        if (!matches.has(input)) origin.fresh = input.state!.name;
        else if (old.outputs && !(await contents.isEmpty(matches.get(input)!)))
          origin.kept = input.state!.name;
      }
      const before = old.outputs?.[name];
      const change =
        before && before.rows !== meaning.rows
          ? 'rows'
          : before?.values !== meaning.values
            ? 'values'
            : undefined;
      this.origins.set(name, { ...origin, change });
    }
    return { ...manifest, outputs };
  }

  /** A table that starts empty must read its source from the start, or it would lack every row that does not change again. */
  private async match(old: Manifest, choices: Choices): ReturnType<typeof matchStates> {
    const matched = await matchStates(this.nodes, old, choices, this.contents);
    for (const node of this.nodes) {
      const { operator, state } = node;
      if (
        operator?.kind !== 'keyedTable' ||
        matched.matches.has(node) ||
        !this.resumedTables.has(operator.source)
      )
        continue;
      const why = `the source's position; ${state!.name} starts empty, and needs all of its records again`;
      matched.lines.push({ fate: 'lost', name: operator.source, why });
    }
    return matched;
  }

  /** A sink has the whole of a view only if it has had every change that the view's present form makes of its state. */
  private async viewLines(matches: ReadonlyMap<Node, StoredState>, { keeps }: Choices): Promise<Line[]> {
    const lines: Line[] = [];
    for (const [name, inputs] of this.views) {
      const sink = this.sinks.get(name) ?? 'none';
      const fresh = inputs.find((input) => !matches.has(input));
      if (fresh && sink === 'kept') {
        const why = `its sink has rows that ${fresh.state!.name}, which starts afresh, would never take back; a reset writes a file anew, and a table or a topic must be emptied by hand`;
        lines.push({ fate: 'lost', name, why });
      }
      if (sink === 'none' || (sink === 'kept' && !this.origins.get(name)!.change)) continue;
      for (const input of inputs) {
        const [stored, state] = [matches.get(input), input.state!];
        if (!stored || state.isDerived || keeps.includes(state.name) || (await this.contents.isEmpty(stored)))
          continue;
        const why = `${state.about}; ${name} has ${sink === 'new' ? 'a new sink' : 'changed'}, and would get a row only when that next changes`;
        lines.push({ fate: 'lost', name: state.name, why, canKeep: true });
      }
    }
    const fresh = [...this.views.values()]
      .flat()
      .filter((input) => !matches.has(input) && !input.state!.isDerived);
    const readers = [
      ...[...matches.keys()].flatMap((node) => (node.state!.isDerived ? [] : { ...node.state!, node })),
      ...[...this.outputs].flatMap(([name, { node }]) =>
        this.sinks.get(name) === 'kept' ? { name, node, about: 'what its sink has' } : [],
      ),
    ];
    const isLost = (source: string): boolean => this.appending.has(source) && !keeps.includes(source);
    return [...lines, ...readAgainLines(fresh, readers, isLost)];
  }

  /** State that holds what earlier functions gave it is kept, with a warning. One set of flags starts all of it afresh. */
  private async noteChangedFunctions(mixed: ReadonlyMap<Node, string[]>, manifest: Manifest): Promise<void> {
    if (mixed.size === 0) return;
    // Derived state starts afresh with its input.
    const names = [...mixed.keys()]
      .flatMap((node) => (node.state!.isDerived ? updatingInputs(node) : node))
      .flatMap(({ state }) => (state!.isDerived ? [] : state!.name));
    // The flags are for a later start, which finds the manifest of this one.
    const flags = await this.wayOut(false, { resets: names, keeps: [] }, manifest, []);
    for (const [{ state }, labels] of mixed) {
      const { name, about } = state!;
      const why = `the code of ${labels.map((label) => `"${label}"`).join(' and ')} has changed, so old and new results will mix; to start afresh, pass ${flags}`;
      const line = this.stateLines.find((other) => other.name === name && other.fate !== 'new');
      if (!line) this.stateLines.push({ fate: 'adapt', name, why: `${about}; ${why}` });
      else if (line.fate !== 'lost') Object.assign(line, { fate: 'adapt', why: `${line.why}; ${why}` });
    }
  }

  /** An updating output is sent only changes, so its table is whole only if its sink and its state have always gone together. */
  noteOutput(name: string, sink: 'none' | 'new' | 'kept'): void {
    const { kept, fresh, change } = this.origins.get(name) ?? {};
    this.sinks.set(name, sink);
    if (this.views.has(name) && !this.choices.keeps.includes(kept ?? '')) return;
    if (fresh && sink === 'kept')
      this.note(
        'adapt',
        name,
        `its sink keeps the rows from before ${fresh} started afresh; to write a file anew, also pass ${flag('reset', name)}`,
      );
    else if (kept && sink === 'new')
      this.note('adapt', name, `its sink gets a row of ${kept} only when that next changes`);
    else if (kept && change === 'rows')
      this.note(
        'adapt',
        name,
        `an updating output whose filter or key has changed, so rows that it has written may never be taken back; for a right table, reset ${kept} and this output, and replay`,
      );
    else if (kept && change)
      this.note(
        'adapt',
        name,
        `an updating output that has changed, in which a row of ${kept} is computed anew only when it next changes`,
      );
  }

  private get lines(): Line[] {
    return [...this.stateLines, ...this.connectorLines].map((line) =>
      line.fate === 'lost' && this.choices.resets.includes(line.name) ? { ...line, fate: 'reset' } : line,
    );
  }

  /** The whole plan, a line for each thing. */
  toString(): string {
    const all = this.lines;
    const lost = new Set(all.flatMap(({ fate, name }) => (fate === 'lost' ? name : [])));
    const isFirst = (line: Line): boolean =>
      all.find(
        ({ fate, name, why }) =>
          fate === line.fate &&
          name === line.name &&
          (why === line.why || fate === 'lost' || fate === 'reset'),
      ) === line;
    const lines = all.filter((line) => (line.fate !== 'keep' || !lost.has(line.name)) && isFirst(line));
    const width = Math.max(...lines.map(({ name }) => name.length));
    return lines
      .map(({ fate, name, why }) => `  ${fate.padEnd(5)}  ${name.padEnd(width)}  ${why}`)
      .join('\n');
  }

  get changesAnything(): boolean {
    return this.lines.some(({ fate }) => fate !== 'keep');
  }

  /** Stops the start if something would be lost. */
  async enforce(): Promise<void> {
    const { resets, keeps } = this.choices;
    this.stateLines.push(
      ...(await this.viewLines((await this.match(this.old, this.choices)).matches, this.choices)),
    );
    const specs = [...this.nodes.map(({ state }) => state!), ...this.old.states].filter(
      ({ isDerived }) => !isDerived,
    );
    const states = specs.map(({ name }) => name);
    const parts = specs.flatMap((spec) => spec.parts?.map(({ name }) => name) ?? []);
    const resettable = new Set([...this.known, ...states, ...this.stateLines.map(({ name }) => name)]);
    const stray = resets.find((name) => !resettable.has(name));
    if (stray !== undefined)
      throw new FreshetError(`--reset: ${unknownName('source, sink or state', stray, [...resettable])}`);
    for (const name of keeps) {
      if (!states.includes(name) && !parts.includes(name) && !this.appending.has(name))
        throw new FreshetError(`--keep: ${unknownName('state', name, [...new Set([...states, ...parts])])}`);
      if (resets.includes(name))
        throw new FreshetError(`${name} is given to both --keep and --reset; choose one`);
    }
    if (!this.lines.some(({ fate }) => fate === 'lost')) return;
    const [resetting, keeping] = [await this.wayOut(false), await this.wayOut(true)];
    const alternative =
      keeping.startsWith('--keep') && keeping !== resetting
        ? `, or to go on with the state as it is, ${keeping}`
        : '';
    throw new FreshetError(
      `the topology has changed, and part of the checkpoint would be lost; to accept that, pass ${resetting}${alternative}\n${this.toString()}`,
    );
  }

  /** All the flags with which the start would succeed. Giving up one piece of state can cost another, so it tries them out. */
  private async wayOut(
    prefersKeep: boolean,
    given = this.choices,
    old = this.old,
    more = this.connectorLines,
  ): Promise<string> {
    const [resets, keeps] = [new Set(given.resets), new Set(given.keeps)];
    for (;;) {
      const choices = { resets: [...resets], keeps: [...keeps] };
      const { lines, matches } = await this.match(old, choices);
      const lost = [...more, ...lines, ...(await this.viewLines(matches, choices))].filter(
        ({ fate }) => fate === 'lost',
      );
      const left = lost.filter(({ name }) => !resets.has(name));
      if (left.length === 0) {
        const needed = [...resets].filter(
          (name) => given.resets.includes(name) || lost.some((line) => line.name === name),
        );
        return [
          ...[...keeps].map((name) => flag('keep', name)),
          ...needed.map((name) => flag('reset', name)),
        ].join(' ');
      }
      // What is lost further on may be saved by keeping what comes before it.
      const kept = left.find(({ name, canKeep }) => prefersKeep && canKeep && !keeps.has(name));
      if (kept) keeps.add(kept.name);
      for (const { name } of kept ? [] : left) {
        keeps.delete(name);
        resets.add(name);
      }
    }
  }
}

function flag(option: 'reset' | 'keep', name: string): string {
  return `--${option} ${/^[\w./-]+$/.test(name) ? name : `'${name.replaceAll("'", `'\\''`)}'`}`;
}
