import { describe } from 'vitest';

/** `describe`, or a loud skip if something is `lacking`. With FRESHET_REQUIRE_SERVERS, as in CI, a skip is a failure. */
export function needing(what, lacking) {
  if (!lacking) return describe;
  if (process.env.FRESHET_REQUIRE_SERVERS) throw new Error(`the tests of ${what} cannot run: ${lacking}`);
  process.stderr.write(`\n*** THE TESTS OF ${what.toUpperCase()} ARE SKIPPED: ${lacking} ***\n\n`);
  return describe.skip;
}
