import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Row } from '../../core/batch/batch.js';
import { noteCall } from '../../core/event-loop.js';
import { type Predictor, UnavailableError } from '../../core/predictor.js';

type Outcomes = Awaited<ReturnType<Predictor['predict']>>;

/** A model works on columns, and ten rows cost it little more than one. So the calls that come in one turn of the event loop share a batch. */
export function batched(predictor: Predictor): Predictor {
  const gathering = new Map<boolean, { rows: Row[]; outcomes: Promise<Outcomes> }>();
  const begin = (explain: boolean): void => {
    noteCall();
    const rows: Row[] = [];
    const outcomes = nextTurn().then(() => {
      gathering.delete(explain);
      return predictor.predict(rows, explain);
    });
    gathering.set(explain, { rows, outcomes });
  };
  return {
    inputs: predictor.inputs,
    async predict(own, explain) {
      if (!gathering.has(explain)) begin(explain);
      const { rows, outcomes } = gathering.get(explain)!;
      const first = rows.length;
      for (const row of own) rows.push(row);
      try {
        return (await outcomes).slice(first, first + own.length);
      } catch (error) {
        // If a whole batch fails, the cause may be another caller's row.
        if (rows.length === own.length || error instanceof UnavailableError) throw error;
        return predictor.predict(own, explain);
      }
    },
  };
}
