import { TestDriver } from 'freshet/testing';
import { onTestFinished } from 'vitest';

/** A time on 1 January 2024, from `'10:05'` or `'10:05:30'`. */
export const at = (clock) => new Date(`2024-01-01T${clock}Z`);

/** Rows as tuples, with times of that day as `'10:05'`. */
export const brief = (rows) =>
  rows.map((row) =>
    Object.values(row).map((value) =>
      value instanceof Date ? value.toISOString().replace(/^2024-01-01T|(:00)?\.000Z$/g, '') : value,
    ),
  );

/** Events from short text: `'10:05 a 3'` is a time, a key and a value. */
export const events = (...lines) =>
  lines.map((line) => {
    const [clock, k = 'a', v = '1'] = line.split(' ');
    return {
      t: clock.includes('-') ? new Date(`${clock}Z`) : at(clock),
      k: k === 'null' ? null : k,
      v: v === 'null' ? null : Number(v),
    };
  });

export const eventSource = (more = {}) => ({
  from: 'unused',
  schema: 't timestamp, k string, v int',
  eventTime: 't',
  ...more,
});

export async function drive(topology, options = {}) {
  const driver = await TestDriver.start(
    { name: 'test', sources: { e: eventSource() }, ...topology },
    options,
  );
  onTestFinished(() => driver.stop());
  return driver;
}

/** Drives one query, named `out`, over the source `e`. */
export const driveSql = (out, source = {}, options = {}) =>
  drive({ sources: { e: eventSource(source) }, queries: { out } }, options);
