import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    'no-jvm': { type: 'boolean' },
    rounds: { type: 'string', default: '3' },
    rows: { type: 'string', default: '100000' },
  },
});
for (const name of ['rounds', 'rows'] as const) {
  if (/^[1-9]\d*$/.test(values[name])) continue;
  console.error(`error: --${name} takes a whole number from 1 up, not "${values[name]}"`);
  process.exit(2);
}

/** The command line. `jvm` and `rounds` apply to the hourly aggregate and its variants, and `rows` is the smaller input of `growth`. */
export const settings = {
  names: positionals,
  jvm: !values['no-jvm'],
  rounds: Number(values.rounds),
  rows: Number(values.rows),
};
