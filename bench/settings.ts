import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    'no-jvm': { type: 'boolean' },
    rounds: { type: 'string', default: '3' },
    rows: { type: 'string', default: '100000' },
    minutes: { type: 'string', default: '60' },
  },
});
for (const name of ['rounds', 'rows'] as const) {
  if (/^[1-9]\d*$/.test(values[name])) continue;
  console.error(`error: --${name} takes a whole number from 1 up, not "${values[name]}"`);
  process.exit(2);
}
if (!(Number(values.minutes) >= 1 && Number(values.minutes) < Infinity)) {
  console.error(`error: --minutes takes a number from 1 up, not "${values.minutes}"`);
  process.exit(2);
}

/**
 * The command line. `jvm` and `rounds` apply to the hourly aggregate, its variants, `kafka` and `kafka-x10`. `rows` is the smaller
 * input of `growth`, and `minutes` is the length of `soak`.
 */
export const settings = {
  names: positionals,
  jvm: !values['no-jvm'],
  rounds: Number(values.rounds),
  rows: Number(values.rows),
  minutes: Number(values.minutes),
};
