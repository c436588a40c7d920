import { InvalidArgumentError } from 'commander';

/** Gathers a repeated `NAME=VALUE` flag. */
export function namedValue(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as NAME=VALUE.');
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

export function speed(text: string): number {
  const factor = Number(text.replace(/x$/i, ''));
  if (!(factor > 0)) throw new InvalidArgumentError('Expected a factor such as 3600x.');
  return factor;
}

/** Text that is plainly a number or a flag becomes one. */
export function typed(value: string): unknown {
  return /^(true|false|-?(0|[1-9]\d{0,14})(\.\d+)?)$/.test(value) ? JSON.parse(value) : value;
}

export function readOptionValue(option: string, value: string): unknown {
  return /^(nullValue|sep|quote|escape|comment)$/.test(option) ? value : typed(value);
}
