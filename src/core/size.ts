import { FreshetError } from './errors.js';

/** An amount of memory as people write it: `'500MB'`, `'1.5 GiB'`. */
export type Size = string;

/** Returns bytes. */
export function parseSize(text: Size): number {
  if (String(text).trim() === '0') return 0;
  const [, amount, unit, binary] = /^(\d{1,15}(?:\.\d+)?)\s*([KMGT])(i?)B$/i.exec(text) ?? [];
  if (!amount)
    throw new FreshetError(`${JSON.stringify(text)} is not a size; write one like "500MB" or "2GB"`);
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** ('KMGT'.indexOf(unit.toUpperCase()) + 1));
}
