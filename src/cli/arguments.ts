import { type Command, InvalidArgumentError } from 'commander';
import { parseDuration } from '../core/duration.js';
import { messageOf } from '../core/errors.js';
import { parseSize } from '../core/size.js';

/** Gathers a repeated `NAME=VALUE` flag. The last value of a name counts, and `hint` ends the warning about that. */
export function namedValue(
  text: string,
  earlier: Record<string, string> = {},
  hint = 'give it once',
): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as NAME=VALUE.');
  // The values are not shown, since an address may have a password.
  if (Object.hasOwn(earlier, name) && earlier[name] !== value)
    console.error(`warning: ${name} is given more than once, and only its last value is used; ${hint}`);
  return { ...earlier, [name]: value };
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (!/^\d+$/.test(text) || Number(text) < least)
      throw new InvalidArgumentError(`Expected a whole number, ${least} or more.`);
    return Number(text);
  };
}

/** The library checks these too, but would name its own option, and not the flag. */
function acceptedBy(parse: (text: string) => unknown): (text: string) => string {
  return (text) => {
    try {
      parse(text);
    } catch (error) {
      throw new InvalidArgumentError(`${messageOf(error)}.`);
    }
    return text;
  };
}

export const duration = acceptedBy(parseDuration);
export const size = acceptedBy(parseSize);

export function speed(text: string): number {
  const factor = Number(text.replace(/x$/i, ''));
  if (!(factor > 0)) throw new InvalidArgumentError('Expected a factor such as 3600x.');
  return factor;
}

/** Text that is plainly a number or a flag becomes one. */
export function typed(value: string): unknown {
  return /^(true|false|-?(0|[1-9]\d{0,14})(\.\d+)?)$/.test(value) ? JSON.parse(value) : value;
}

export function portNumber(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError('Expected a port from 1 to 65535, or 0 for any that is free.');
  return Number(text);
}

export const HOST_HELP = 'the address to listen on; any but loopback needs FRESHET_TOKEN to be set';

/** Adds the flags of a command that answers SQL from the network. */
export function withSqlPort(command: Command): Command {
  return command
    .option('--pg-port <port>', 'answer Postgres clients on this port, read-only', portNumber)
    .option('--host <address>', HOST_HELP)
    .option('--query-timeout <duration>', 'the most time for a query from the network, such as 10s', duration)
    .option('--query-memory <size>', 'the most memory for a query from the network, such as 512MB', size)
    .option('--query-rows <rows>', 'the most rows in an answer to the network', wholeNumber(1));
}
