import { typeName } from '../core/batch/types.js';
import { statIfThere } from '../core/files.js';
import type { OutputEncoding } from '../core/output-encoding.js';
import { fragmentOf } from '../planner/fragments.js';
import { kernelOf, type Node } from '../planner/graph.js';
import { columnsRead } from '../planner/planner.js';
import { sinkFor } from '../topology/connectors.js';
import { type JobOptions, settingsOf } from '../topology/settings.js';
import { type PlannedJob, withPlan } from './bootstrap.js';

/**
 * The operators of each output, the fragment of each source, and with a checkpoint, what a start would keep, add and lose.
 * It reads no row, and writes none.
 */
export async function explain(topology: object, options: JobOptions): Promise<string> {
  const settings = settingsOf(topology, options, false);
  const stored = settings.checkpoint ?? settingsOf(topology, options, true).checkpoint!;
  const checkpoint = (await statIfThere(stored)) && stored;
  return withPlan({ ...settings, checkpoint }, (planned) => {
    const sources = planned.plan.nodes.filter(({ source }) => source !== undefined);
    const lines = [...outputLines(planned), ...sources.flatMap((source) => fragmentLines(planned, source))];
    if (checkpoint)
      lines.push('against the checkpoint:', planned.jobContext.changes.toString() || '  it has no state');
    return lines.join('\n').trimEnd();
  });
}

function stepText(node: Node): string {
  const hasEngine = ['stage', 'rememberingStage', 'aggregate'].includes(node.operator?.kind ?? '');
  return `${node.about}${kernelOf(node) ? '  [kernels]' : hasEngine ? '  [DuckDB]' : ''}`;
}

function outputLines({ plan, jobContext }: PlannedJob): string[] {
  const lines: string[] = [];
  const shown = new Map<Node, string>();
  const add = (node: Node, depth: number, output: string): void => {
    const indent = '  '.repeat(depth);
    if (node.source !== undefined) {
      const { eventTime, lateness = '0 seconds' } = jobContext.settings.topology.sources[node.source];
      const time =
        eventTime === undefined ? 'no event time' : `event time ${eventTime}, lateness ${lateness}`;
      lines.push(
        `${indent}${node.about}: reads ${columnsRead(plan, node).join(', ') || 'no column'}; ${time}`,
      );
    } else if (shown.has(node)) {
      lines.push(`${indent}(as in ${shown.get(node)}) ${node.about}`);
    } else {
      shown.set(node, output);
      lines.push(
        `${indent}${stepText(node)}${node.state ? `  [state ${node.state.name}${node.grows ? `, which grows with ${node.grows}` : ''}]` : ''}`,
      );
      for (const input of node.inputs) add(input, depth + 1, output);
    }
  };
  for (const [name, { node, fields, updating, key }] of plan.outputs) {
    const kind = updating ? `updating${key?.length ? ` by ${key.join(', ')}` : ''}` : 'appending';
    lines.push(
      `${name} (${kind}): ${fields.map((field) => `${field.name} ${typeName(field.type)}`).join(', ')}`,
    );
    add(node, 1, name);
    lines.push('');
  }
  return lines;
}

/** A source that hands out no slices has no fragment: all its work is on the main thread. */
function fragmentLines({ plan, sources, jobContext }: PlannedJob, source: Node): string[] {
  const { settings, engine } = jobContext;
  const { eventTime, computed = {}, sort } = settings.topology.sources[source.source!];
  const decoded = sort ? undefined : sources.get(source.source!)!.kernelColumns;
  if (!decoded) return [];
  const read = columnsRead(plan, source);
  const wanted = source.fields
    .map(({ name }) => name)
    .filter((name) => (read.includes(name) || name === eventTime) && !Object.hasOwn(computed, name));
  const others = wanted.filter((name) => !decoded.includes(name));
  const encodingOf = (name: string): OutputEncoding | undefined => {
    const { fields, updating } = plan.outputs.get(name)!;
    return sinkFor(name, settings, engine.database)?.encoding?.(fields, updating);
  };
  const { branches } = fragmentOf(plan, source, settings, encodingOf);
  const steps = (others.length > 0 ? [] : branches).flatMap(({ step, output }) => {
    const node = step && plan.nodes.find((other) => kernelOf(other)?.step === step)!;
    if (step && !node) return ['  hash features  [kernels]'];
    const phase = step?.aggregates ? 'partial results of ' : '';
    return [
      ...(node ? [`  ${phase}${stepText(node)}`] : []),
      ...(output
        ? [`${node ? '    ' : '  '}encode ${output.name} as ${output.encoding.format}  [kernels]`]
        : []),
    ];
  });
  return [
    `fragment of ${source.source}, on any thread:`,
    `  decode ${wanted.filter((name) => decoded.includes(name)).join(', ') || 'no column'}  [kernels]`,
    ...steps,
    ...(others.length > 0 ? [`  then, from the main thread, decode ${others.join(', ')}  [DuckDB]`] : []),
    '',
  ];
}
