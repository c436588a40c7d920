// A view that starts afresh is right only if its sources are read again, and all else that reads those must then start afresh too.
import { type Node, nodesOf } from '../../planner/graph.js';
import type { Line } from './match-states.js';

/** A state or a sink that goes on from the checkpoint, and the node whose rows it has had. */
export interface Reader {
  readonly name: string;
  readonly node: Node;
  readonly about: string;
}

/**
 * What is lost when the `fresh` states of views are built anew. `isLost` says whether a source has been partly read, and the user has
 * not accepted that the view lacks those rows.
 */
export function readAgainLines(
  fresh: readonly Node[],
  readers: readonly Reader[],
  isLost: (source: string) => boolean,
): Line[] {
  const sourcesOf = (node: Node): string[] => nodesOf([node]).flatMap(({ source }) => source ?? []);
  const needers = new Map<string, string>();
  const need = (node: Node, name: string): void => {
    for (const source of sourcesOf(node))
      if (isLost(source) && !needers.has(source)) needers.set(source, name);
  };
  for (const node of fresh) need(node, node.state!.name);

  const lines: Line[] = [];
  const left = new Set(readers);
  // The map grows as it is read, since a reader that starts afresh needs its other sources too.
  for (const [source, needer] of needers) {
    const why = `the source's position; ${needer} starts empty, and needs all of its records again`;
    lines.push({ fate: 'lost', name: source, why, canKeep: true });
    for (const reader of [...left].filter(({ node }) => sourcesOf(node).includes(source))) {
      left.delete(reader);
      lines.push({
        fate: 'lost',
        name: reader.name,
        why: `${reader.about}; it would get the rows of ${source} twice`,
      });
      need(reader.node, reader.name);
    }
  }
  return lines;
}
