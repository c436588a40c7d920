import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { findNamed } from '../core/names.js';
import { emptyRelation } from '../sql/quote.js';
import type { SetOperation } from '../sql/dialect/syntax.js';
import { planDeduplicate } from './distinct.js';
import { castTo, cut, fieldsOfColumns, selecting } from './fusing.js';
import { type Node, type Stream, streamAt, type StreamColumn } from './graph.js';
import type { Scope } from './scope.js';

export async function planUnion(query: SetOperation, scope: Scope): Promise<Stream> {
  if (!query.setop_type.startsWith('UNION')) {
    throw new FreshetError(
      `${query.setop_type} needs all of its input, which a stream never has; use a SEMI or an ANTI JOIN`,
    );
  }
  const byName = query.setop_type === 'UNION_BY_NAME';
  const sides = [
    await scope.planners.query(query.left, scope),
    await scope.planners.query(query.right, scope),
  ];
  const [left, right] = sides.map(({ columns }) => emptyRelation(fieldsOfColumns(columns)));
  const fields = await scope.planning.dialect.describe(
    `${left} UNION ALL ${byName ? 'BY NAME ' : ''}${right}`,
    [],
  );

  const inputs: Stream[] = [];
  for (const side of sides) {
    const aligned = fields.map((field, at) =>
      castTo(side, byName ? findNamed(side.columns, field.name) : side.columns[at], field),
    );
    inputs.push(await cut(selecting(side, aligned, scope.database), scope.planning.owner, scope.database));
  }
  const updating = inputs.some((input) => input.updating);
  const timed = inputs.every((input) => input.timed);
  if (!updating && inputs[0].timed !== inputs[1].timed)
    throw new FreshetError(
      'only one side of the union has event times; give the other source an eventTime too',
    );
  const columns = fields.map((_, at) => common(inputs[0].columns[at], inputs[1].columns[at], timed));
  const node: Node = {
    about: 'union',
    inputs: inputs.map((input) => input.node),
    fields,
    operator: { kind: 'union', updating },
  };
  const stream = streamAt(node, columns, {
    meaning: fingerprint(inputs.map(({ meaning }) => meaning)),
    timed,
    updating,
  });
  return query.setop_all ? stream : planDeduplicate(stream, stream.columns, scope);
}

/** A column is an event time, or a window's bound, only if it is one on both sides. */
function common(a: StreamColumn, b: StreamColumn, timed: boolean): StreamColumn {
  const worst = (x?: number, y?: number): number | undefined =>
    x === undefined || y === undefined || !timed ? undefined : x === y ? x : Math.max(x, y, 1);
  const alike =
    a.bound &&
    b.bound &&
    fingerprint(a.bound.side, a.bound.window, a.bound.early) ===
      fingerprint(b.bound.side, b.bound.window, b.bound.early);
  const bound =
    alike && timed
      ? {
          ...a.bound!,
          time: {
            meaning: fingerprint(a.bound!.time.meaning, b.bound!.time.meaning),
            lag: worst(a.bound!.time.lag, b.bound!.time.lag),
          },
        }
      : undefined;
  return {
    name: a.name,
    type: a.type,
    meaning: fingerprint(a.meaning, b.meaning),
    lag: worst(a.lag, b.lag),
    bound,
  };
}
