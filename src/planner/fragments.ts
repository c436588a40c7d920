import type { Branch, Fragment } from '../core/kernel-plan.js';
import type { OutputEncoding } from '../core/output-encoding.js';
import { parseDuration } from '../core/duration.js';
import type { Settings } from '../topology/settings.js';
import { kernelOf, type Node } from './graph.js';
import type { JobPlan } from './planner.js';

/**
 * What runs on a source's slices, on any thread: each step that reads the source, if the kernels can run all of it, and the
 * encoding of an output that such a step gives. `encodingOf` says how an output's sink encodes rows, if the kernels can do that.
 */
export function fragmentOf(
  plan: Pick<JobPlan, 'nodes' | 'outputs'>,
  source: Node,
  { topology, speed }: Pick<Settings, 'topology' | 'speed'>,
  encodingOf: (output: string) => OutputEncoding | undefined,
): Fragment {
  const { eventTime, lateness = '0', computed = {}, sort } = topology.sources[source.source!];
  // A batch is a whole slice, as it was decoded, only if nothing holds some of its rows back or adds to them.
  if (speed !== undefined || sort || Object.keys(computed).length > 0)
    return { branches: [], keepsColumns: true };

  const outputsOf = (node: Node): string[] =>
    [...plan.outputs].filter(([, output]) => output.node === node).map(([name]) => name);
  const encoded = (node: Node): NonNullable<Branch['output']>[] =>
    outputsOf(node).flatMap((name) => {
      const encoding = encodingOf(name);
      return encoding ? [{ name, encoding }] : [];
    });
  const readers = plan.nodes.filter(({ inputs }) => inputs.includes(source));
  const covered = readers.filter((node) => kernelOf(node)?.isWhole);
  // A model that learns straight from these rows has its categories hashed here too.
  const hashing = plan.nodes.flatMap(({ operator, inputs: [input] }) =>
    operator?.kind === 'learn' && (input === source || covered.includes(input))
      ? (operator.hashing ?? [])
      : [],
  );
  return {
    branches: [
      ...covered.map((node) => {
        const { step } = kernelOf(node)!;
        return { step, output: step.aggregates ? undefined : encoded(node).at(0) };
      }),
      ...hashing.map((step) => ({ step })),
      ...encoded(source).map((output) => ({ output })),
    ],
    keepsColumns: covered.length < readers.length || outputsOf(source).length > 0,
    eventTime: eventTime === undefined ? undefined : { column: eventTime, lateness: parseDuration(lateness) },
  };
}

/** A sink's encoding may change while the job runs. The function gives the same fragment until one does. */
export function withCurrentEncodings(
  fragment: Fragment,
  encodingOf: (output: string) => OutputEncoding | undefined,
): () => Fragment {
  const updated = ({ step, output }: Branch): Branch => ({
    step,
    output: output && { ...output, encoding: encodingOf(output.name)! },
  });
  return () => {
    if (fragment.branches.some(({ output }) => output && output.encoding !== encodingOf(output.name)))
      fragment = { ...fragment, branches: fragment.branches.map(updated) };
    return fragment;
  };
}
