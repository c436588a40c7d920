// Marks the parameters that count only under some settings, or never. Setting one in vain gives a warning, and not an error,
// since one grid may hold several settings.
import type * as z from 'zod';

interface Use {
  counts(params: object): boolean;
  /** It follows the parameter's name in the warning. */
  otherwise: string;
}

const uses = new WeakMap<z.ZodType, Use>();

/** `condition` says in words when `counts` holds, such as "with loss 'huber'". */
export function usedOnly<Field extends z.ZodType, Others = Record<string, unknown>>(
  condition: string,
  counts: (params: Others) => unknown,
  field: Field,
): Field {
  uses.set(field, {
    counts: (params) => Boolean(counts(params as Others)),
    otherwise: `has an effect only ${condition}`,
  });
  return field;
}

/** A parameter that tunes Spark's execution and not its result. Taking it lets a script port unchanged. */
export function sparkOnly<Field extends z.ZodType>(field: Field): Field {
  const described = field.describe('accepted as in Spark, and has no effect');
  uses.set(described, { counts: () => false, otherwise: "tunes Spark's execution, and has no effect here" });
  return described;
}

/** Why a parameter has no effect beside the others, if it has none. */
export function reasonUnused(field: z.ZodType, params: object): string | undefined {
  const use = uses.get(field);
  return use && !use.counts(params) ? use.otherwise : undefined;
}
