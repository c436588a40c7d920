import { DataType, type Field } from 'apache-arrow';
import { FreshetError, within } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { namesOf, sameName } from '../core/names.js';
import { typeName } from '../core/batch/types.js';
import type { Engine } from '../frame/engine.js';
import type { OperatorPlan, Plan, StreamPlan } from '../frame/plan.js';
import type { Resolved } from '../frame/resolver.js';
import { sinkKey } from '../topology/connectors.js';
import type { Logic } from '../topology/outputs.js';
import type { Settings } from '../topology/settings.js';
import { planTable } from './changes.js';
import { cut } from './fusing.js';
import { type Node, nodesOf, type Stream, streamAt } from './graph.js';
import { planLookup, planPipe, planProcess } from './custom.js';
import { planStreamJoin } from './join.js';
import { planLateral } from './lateral.js';
import { planLabelled } from './labelled.js';
import { modelName, planLearn, planReport } from './learn.js';
import { LookupTables } from './lookup-tables.js';
import { FunctionTable } from './operator-spec.js';
import { requireLimits } from './rank-limit.js';
import { gatherByKey } from './ranking.js';
import { type Planning, Scope } from './scope.js';
import { planQuery } from './select.js';
import { renamedInOrder } from './from.js';

export interface PlannedOutput {
  node: Node;
  fields: readonly Field[];
  updating: boolean;
  key: string[] | undefined;
  /** Digests of which rows it has, by the columns that tell them apart, and of how their values are made. */
  meaning?: { rows: string; values: string };
}

export interface JobPlan {
  outputs: Map<string, PlannedOutput>;
  /** Each after its inputs. */
  nodes: Node[];
  tables: LookupTables;
  functions: FunctionTable;
}

type OperatorPlanner = (step: never, inputs: readonly Stream[], planning: Planning) => Promise<Stream>;

const OPERATORS: Record<string, OperatorPlanner> = {
  learn: planLearn,
  report: planReport,
  labelled: planLabelled,
  process: planProcess,
  lookup: planLookup,
  pipe: planPipe,
};

/** Turns the logical plans of a topology's outputs into one graph of operators. */
export async function planJob(
  settings: Settings,
  { outputs: logical, tables: declared }: Logic,
  engine: Engine,
  identify: Planning['identify'],
): Promise<JobPlan> {
  const { topology, onlyModel } = settings;
  await engine.ready();
  const tables = new LookupTables(engine, declared, topology.tables);
  const planner = new Planner(settings, logical, tables, engine, identify);
  const outputs = new Map<string, PlannedOutput>();
  for (const [name, plan] of logical) {
    const isQuery = Object.hasOwn(topology.queries, name);
    const resolve = (): Promise<Resolved> =>
      engine.attempt(plan, (resolved) => Promise.resolve(resolved), true);
    const resolved = await (isQuery ? resolve() : within(`output "${name}"`, resolve));
    if (!resolved.isStream) {
      // A query over tables alone is still of use to the queries after it.
      if (isQuery && !topology.sinks[name]) continue;
      throw new FreshetError(`output "${name}" reads no source; only a stream can be an output`);
    }
    const stream = await within(`${isQuery ? 'query' : 'output'} "${name}"`, () =>
      planner.output(resolved, name),
    );
    const key = keyNames(stream);
    const values = fingerprint(stream.columns.map((column) => [column.name, column.meaning]));
    outputs.set(name, {
      node: stream.node,
      fields: stream.node.fields,
      updating: stream.updating,
      key,
      meaning: { rows: fingerprint(stream.meaning, key ?? values), values },
    });
  }
  if (outputs.size === 0) throw new FreshetError('no output reads a source');
  const nodes = nodesOf([...outputs.values()].map(({ node }) => node));
  const node = nodes.find(
    ({ state }) => state && state.name !== onlyModel && modelName(state.name) === onlyModel,
  );
  const { functions } = planner;
  if (!node) return { outputs, nodes, tables, functions };
  return {
    outputs: new Map([[onlyModel!, { node, fields: [], updating: false, key: undefined }]]),
    nodes: nodesOf([node]),
    tables,
    functions,
  };
}

/** The columns that tell a stream's rows apart, if it still has them all. */
function keyNames({ key, columns }: Stream): string[] | undefined {
  const names = key?.map((meaning) => columns.find((column) => column.meaning === meaning)?.name);
  return names?.every((name) => name !== undefined) ? names : undefined;
}

/** Whether a key's old row and its new one can come from different tasks of a cluster. */
function movesRows({ operator, inputs, distribution }: Node): boolean {
  if (operator?.kind === 'topN')
    return operator.keepsAll && operator.limit > 1 && operator.partition.length > 0;
  return operator?.kind === 'regularJoin' || (!distribution && inputs.some(movesRows));
}

/** The columns of a node that some step or output reads. */
export function columnsRead({ nodes, outputs }: JobPlan, node: Node): string[] {
  const all = namesOf(node.fields);
  if ([...outputs.values()].some((output) => output.node === node)) return all;
  const read = nodes.filter(({ inputs }) => inputs.includes(node)).flatMap(({ needs }) => needs ?? all);
  return all.filter((name) => read.includes(name));
}

class Planner {
  readonly functions = new FunctionTable();
  private readonly planned = new Map<Plan, Stream>();
  private readonly stateNames = new Set<string>();

  constructor(
    private readonly settings: Settings,
    private readonly outputs: ReadonlyMap<string, Plan>,
    private readonly tables: LookupTables,
    private readonly engine: Engine,
    private readonly identify: Planning['identify'],
  ) {}

  async output(resolved: Resolved, name: string): Promise<Stream> {
    const stream = await this.stream(resolved, name);
    requireLimits(stream.node);
    const { cluster, topology } = this.settings;
    if (!cluster || !stream.updating || !Object.hasOwn(topology.sinks, name) || !movesRows(stream.node))
      return stream;
    const key = keyNames(stream) ?? sinkKey(topology.sinks[name]);
    return key ? gatherByKey(stream, key, this.scope(this.planning(name))) : stream;
  }

  /** `reader` is the output on whose behalf it is planned, and names its state unless it is an output itself. */
  async stream(resolved: Resolved, reader: string): Promise<Stream> {
    const { plan } = resolved;
    if (!this.planned.has(plan)) {
      const output = [...this.outputs].find(([, other]) => other === plan)?.[0];
      const stream = await this.planAnew(resolved, this.planning(output ?? reader));
      // An output's rows are computed once, and whatever reads it goes on from them.
      this.planned.set(plan, output === undefined ? stream : await cut(stream, output, this.engine.database));
    }
    return this.planned.get(plan)!;
  }

  private scope(planning: Planning): Scope {
    return new Scope(planning, { query: planQuery, join: planStreamJoin, lateral: planLateral });
  }

  private planning(owner: string): Planning {
    const stateName = (kind: string, explicit?: string): string => {
      const base = `${explicit ?? owner}/${kind}`;
      if (explicit && this.stateNames.has(base))
        throw new FreshetError(`two steps are named "${explicit}"; give each its own name`);
      let name = base;
      for (let n = 2; this.stateNames.has(name); n++) name = `${base}-${n}`;
      this.stateNames.add(name);
      return name;
    };
    return {
      dialect: this.engine.dialect,
      functions: this.functions,
      owner,
      stateName,
      identify: this.identify,
      adjustLearning: this.settings.adjustLearning,
    };
  }

  private async planAnew(
    { plan, inputs, relations, bound, fields }: Resolved,
    planning: Planning,
  ): Promise<Stream> {
    if (plan.kind === 'stream') return this.source(plan, planning);
    if (plan.kind === 'operator') {
      const streams: Stream[] = [];
      for (const input of inputs) streams.push(await this.stream(input, planning.owner));
      const { operator } = plan as OperatorPlan;
      return OPERATORS[operator.type](operator as never, streams, planning);
    }
    let scope = this.scope(planning);
    for (const [at, input] of inputs.entries()) {
      const { name } = relations[at];
      scope = input.isStream
        ? scope.withStream(name, () => this.stream(input, planning.owner))
        : scope.withTable({ name, sql: await this.tables.sqlOf(input.plan) });
    }
    const stream = await planQuery(bound!.tree, scope);
    // The next query was checked against the names that the columns have in batch.
    const asInBatch = stream.columns.every(({ name }, at) => name === fields[at].name);
    return asInBatch ? stream : renamedInOrder(stream, namesOf(fields), scope);
  }

  private source({ name, fields, table }: StreamPlan, planning: Planning): Stream {
    const { eventTime, computed = {} } = this.settings.topology.sources[name];
    const columns = fields.map(({ name: column, type }) => ({
      name: column,
      type,
      meaning: fingerprint(name, column, typeName(type), computed[column]),
      lag: eventTime !== undefined && sameName(column, eventTime) ? 0 : undefined,
    }));
    // The copy of a nested event time is the last column.
    const last = columns.at(-1)!;
    const parent = columns.find(
      (other) => DataType.isStruct(other.type) && last.name.startsWith(`${other.name}.`),
    );
    if (parent && last.lag === 0 && !computed[last.name]) Object.assign(last, { nestedIn: parent.meaning });
    const node = {
      about: `source ${name}`,
      inputs: [],
      fields: table?.recordFields ?? fields,
      source: name,
      eventTime,
    };
    const records = streamAt(node, columns, {
      meaning: fingerprint(name, eventTime),
      timed: eventTime !== undefined,
      updating: false,
    });
    return table ? planTable(records, table, this.settings.cluster, planning) : records;
  }
}
