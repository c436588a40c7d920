import fc from 'fast-check';
import { FreshetError } from 'freshet';

// FRESHET_FUZZ=100 tries a hundred times as many inputs, and FRESHET_SEED other ones.
const EFFORT = Number(process.env.FRESHET_FUZZ ?? 1);
const seed = Number(process.env.FRESHET_SEED ?? 1);

/** For a test's options: a long run takes as long as it takes. */
export const patient = EFFORT > 1 ? { timeout: 0 } : {};

/** Runs `check`, which throws if it is not content, on inputs from the arbitraries. */
export function forAll(runs, arbitraries, check) {
  return fc.assert(
    fc.asyncProperty(...arbitraries, async (...inputs) => void (await check(...inputs))),
    { numRuns: Math.ceil(runs * EFFORT), seed, includeErrorInReport: true },
  );
}

/** Text made of these pieces, which meets a parser's corners far sooner than any text would. */
export const textOf = (pieces, maxLength = 30) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((chosen) => chosen.join(''));

/** Gives a function that damages a copy of some bytes: it changes, drops, adds and cuts off. */
export const damage = fc
  .array(
    fc.record({
      place: fc.noBias(fc.nat(2 ** 20)),
      removed: fc.constantFrom(0, 1, 1, 1, 4, Infinity),
      added: fc.oneof(
        fc.uint8Array({ minLength: 1, maxLength: 1 }),
        // The largest numbers, as varints and as words.
        fc.constantFrom('', 'feffffff0f', 'feffffffff7f', '7fffffff', 'ffffffff', '00').map(fromHex),
      ),
    }),
    { minLength: 1, maxLength: 3 },
  )
  .map((edits) =>
    Object.assign(
      (given) =>
        edits.reduce((bytes, { place, removed, added }) => {
          const at = place % Math.max(1, bytes.length);
          return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
        }, Buffer.from(given)),
      { [fc.toStringMethod]: () => fc.stringify(edits) },
    ),
  );

function fromHex(digits) {
  return Buffer.from(digits, 'hex');
}

export const REFUSED = Symbol('refused');

/** What `work` gives, or REFUSED if it throws a FreshetError. Any other error is a bug. */
export async function orRefused(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof FreshetError)) throw error;
    if (/is not a function|Cannot read properties|INTERNAL/.test(error.message)) throw error;
    return REFUSED;
  }
}

/** The records that a splitter finds, when the bytes come in pieces of these sizes and it may give `limit` at a time. */
export function splitInPieces(split, bytes, sizes = [Infinity], limit = Infinity, more = () => ({})) {
  const found = [];
  for (let [from, to, line, turn] = [0, 0, 0, 0]; ; turn++) {
    to = Math.min(bytes.length, to + sizes[turn % sizes.length]);
    const records = split(bytes.subarray(from, to), limit, to === bytes.length);
    for (let row = 0; row < records.count; row++)
      found.push({
        start: from + records.starts[row],
        raw: records.raw(row).toString('latin1'),
        line: line + records.linesBefore[row],
        problem: records.problems.get(row),
        ...more(records, row),
      });
    [from, line] = [from + records.consumed, line + records.lines];
    if (from === bytes.length) return found;
    if (to === bytes.length && records.consumed === 0) throw new Error('the splitter is stuck');
  }
}

export const pieceSizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 5 });
