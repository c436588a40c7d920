import { type Json, toJsonText } from '../../core/json.js';
import type { AvroType, ScalarType } from './schema.js';
import { columnNames, onlyBranch } from './types.js';

/** A field's default, in the form that decoded values have. Gives `undefined` if there is none, or if it is not of the type. */
export function defaultValue(type: AvroType, json: Json | undefined): unknown {
  const members = typeof json === 'object' && json && !Array.isArray(json) && new Map(Object.entries(json));
  const whole = <T>(values: unknown[], result: T): T | undefined =>
    values.includes(undefined) ? undefined : result;
  switch (type.kind) {
    case 'union': {
      const value = type.branches
        .map((branch) => defaultValue(branch, json))
        .find((own) => own !== undefined);
      const isAsItIs = value === undefined || value === null || typeof value === 'string' || onlyBranch(type);
      return isAsItIs ? value : toJsonText(value);
    }
    case 'array': {
      if (!Array.isArray(json)) return undefined;
      const items = json.map((item: Json) => defaultValue(type.items, item));
      return whole(items, items);
    }
    case 'map': {
      if (!members) return undefined;
      const map = new Map([...members].map(([key, item]) => [key, defaultValue(type.items, item)]));
      return whole([...map.values()], map);
    }
    case 'record': {
      if (!members) return undefined;
      const values = type.fields.map((field) =>
        defaultValue(field.type, members.has(field.name) ? members.get(field.name) : field.default),
      );
      return whole(values, Object.fromEntries(columnNames(type).map((name, at) => [name, values[at]])));
    }
  }
  const stored = storedValue(type, json);
  return stored !== undefined && type.logical ? type.logical.convert(stored as never) : stored;
}

function storedValue({ kind }: ScalarType, json: Json | undefined): unknown {
  switch (kind) {
    case 'null':
      return json === null ? null : undefined;
    case 'boolean':
      return typeof json === 'boolean' ? json : undefined;
    case 'int':
    case 'long':
      // JSON.parse has rounded any large integer, so only the two extremes of a long can be told.
      if (json === 2 ** 63) return 2n ** 63n - 1n;
      return Number.isSafeInteger(json) || json === -(2 ** 63) ? json : undefined;
    case 'float':
    case 'double':
      if (json === 'NaN' || json === 'Infinity' || json === '-Infinity') return Number(json);
      return typeof json === 'number' ? json : undefined;
    default:
      if (typeof json !== 'string') return undefined;
      return kind === 'bytes' || kind === 'fixed' ? Buffer.from(json, 'latin1') : json;
  }
}
