import { type Node, type StateSpec, typesOf } from '../../planner/graph.js';
import type { PlannedOutput } from '../../planner/planner.js';

/** A user's function, by a digest of its source text. */
export type FunctionDigest = { label: string; digest: string };

/** `types` are those of the columns in `meanings`. `functions` are the user's that feed it, if it was stored with that record. */
export type StoredState = StateSpec & { id: number; types?: string[][]; functions?: FunctionDigest[] };

export function heldTypes({ state, inputs }: Node): string[][] | undefined {
  return state!.meanings?.map((_, input) => typesOf(inputs[input].fields));
}

/** What a checkpoint keeps about its state: what each piece means, and the number in its keys. */
export type Manifest = {
  nextId: number;
  states: StoredState[];
  /** The ids of state that is no longer used, and may still take up disk space. */
  dropped: number[];
  /** The meaning of each updating output. */
  outputs?: Record<string, NonNullable<PlannedOutput['meaning']>>;
  /** The format of the checkpoint when its job began. Format 1 did not record it. */
  began?: number;
};

export const EMPTY_MANIFEST: Manifest = { nextId: 1, states: [], dropped: [] };
