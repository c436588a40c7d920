import type { Json } from '../../core/json.js';
import { type PagedArrays, withPrefix } from '../../core/paged-array.js';
import type { OperatorState } from '../../state/stores/operator-state.js';

/** The state of a part of the monitor that can be added, changed or removed without a reset of the model. */
export interface OptionalState {
  /** Whether it had state under other settings, which has been dropped. */
  readonly wasReset: boolean;
  /** A list of names that is stored as it changes. */
  list(name: string): (string | null)[];
  keep(arrays: PagedArrays): Promise<void>;
}

/** `settings` is all that its numbers depend on, or undefined if the part is off. It starts afresh whenever they change. */
export async function optionalState(
  state: OperatorState,
  letter: string,
  settings: Json | undefined,
): Promise<OptionalState> {
  const lists: Record<string, (string | null)[]> = {};
  const record = await state.record(letter, { settings: '', generation: 0, lists });
  const now = JSON.stringify(settings) ?? '';
  const wasReset = record.settings !== '' && record.settings !== now;
  if (wasReset) {
    await state.dropPages(letter, `${record.generation++}.`);
    record.lists = {};
  }
  record.settings = now;
  return {
    wasReset,
    list: (name) => (record.lists[`of ${name}`] ??= []),
    keep: (arrays) => state.pages(letter, withPrefix(String(record.generation), arrays)),
  };
}
