import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    'no-jvm': { type: 'boolean' },
    rounds: { type: 'string', default: '3' },
    minutes: { type: 'string', default: '60' },
  },
});
if (!/^[1-9]\d*$/.test(values.rounds)) {
  console.error(`error: --rounds takes a whole number from 1 up, not "${values.rounds}"`);
  process.exit(2);
}
if (!(Number(values.minutes) >= 1 && Number(values.minutes) < Infinity)) {
  console.error(`error: --minutes takes a number from 1 up, not "${values.minutes}"`);
  process.exit(2);
}

/** The command line. `jvm` and `rounds` apply to the hourly aggregate, its variants, `kafka` and `kafka-x10`. `minutes` is the length of `soak`. */
export const settings = {
  names: positionals,
  jvm: !values['no-jvm'],
  rounds: Number(values.rounds),
  minutes: Number(values.minutes),
};
