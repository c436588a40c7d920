import { basename } from 'node:path';

/** The paths on the command line, one for each of `names`. */
export function paths(...names: string[]): string[] {
  const given = process.argv.slice(2);
  if (given.length === names.length) return given;
  console.error(`usage: ${basename(process.argv[1])} ${names.join(' ')}`);
  process.exit(2);
}
