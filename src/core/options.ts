import * as z from 'zod';
import { type Duration, MILLISECOND, parseDuration } from './duration.js';
import { FreshetError, messageOf } from './errors.js';
import { unknownName } from './names.js';
import { parseSize, type Size } from './size.js';
import { parseSchema } from './batch/types.js';

/** Checks what the user gave against `shape`. An error names the field: `sources.flights.lateness: ...`. */
export function checkOptions<T>(shape: z.ZodType<T>, value: unknown, owner?: string): T {
  // Options are checked once, so compiling a checker would cost more than it saves.
  const result = shape.safeParse(value, { reportInput: true, error: plainWords, jitless: true });
  if (result.success) return result.data;
  // A mistyped name also leaves a field missing, and is the better thing to report.
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  throw new FreshetError([owner, issue.path.join('.'), issue.message].filter(Boolean).join(': '));
}

/** Checks an options object that may be left out, as may each of its fields. */
export function optional<Shape extends z.ZodRawShape>(
  owner: string,
  options: unknown,
  shape: Shape,
): Partial<z.output<z.ZodObject<Shape>>> {
  return checkOptions(z.strictObject(shape).partial(), options ?? {}, owner) as never;
}

const plainWords: z.core.$ZodErrorMap = (issue) => {
  const given = typeof issue.input === 'function' ? 'a function' : JSON.stringify(issue.input)?.slice(0, 60);
  if (issue.code === 'unrecognized_keys') {
    return unknownName('option', issue.keys[0], Object.keys((issue.inst as z.ZodObject).shape));
  }
  if (issue.input === undefined) return 'is required';
  if (issue.code === 'invalid_type') {
    const expected = { record: 'a mapping', object: 'a mapping', array: 'a list', int: 'a whole number' };
    return `expected ${expected[issue.expected as keyof typeof expected] ?? `a ${issue.expected}`}, found ${given}`;
  }
  if (issue.code === 'invalid_value') return `expected one of ${issue.values.join(', ')}, found ${given}`;
  return undefined;
};

/** An option that `parse` must accept. It keeps the form in which it was given. */
export function checkedBy<T>(parse: (value: T) => unknown): z.ZodType<T, T> {
  return z.any().superRefine((value: T, context) => {
    try {
      if (value === undefined) throw new FreshetError('is required');
      parse(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
    }
  });
}

export const durationOption = checkedBy(parseDuration);

/** A duration on the wall clock, handed on in milliseconds. A timer cannot wait longer than 24 days. */
export function millisecondsOption(least: Duration, most: Duration = '24 days'): z.ZodType<number, Duration> {
  return durationOption
    .transform(parseDuration)
    .refine((micros) => micros >= parseDuration(least), `must be at least ${least}`)
    .refine((micros) => micros <= parseDuration(most), `must be at most ${most}`)
    .transform((micros) => Math.ceil(micros / MILLISECOND));
}

/** An amount of memory, handed on in bytes. */
export function bytesOption(least: Size): z.ZodType<number, Size> {
  return checkedBy(parseSize)
    .transform(parseSize)
    .refine((bytes) => bytes >= parseSize(least), `must be at least ${least}`);
}

export const schemaOption = checkedBy<Parameters<typeof parseSchema>[0]>((spec) => {
  const shaped =
    typeof spec === 'string' || (typeof spec === 'object' && spec !== null && !Array.isArray(spec));
  if (!shaped || parseSchema(spec).length === 0) {
    throw new FreshetError('expected column names with their types, like { id: "bigint" }');
  }
});

export const timezoneOption = checkedBy<string>((zone) => {
  try {
    new Intl.DateTimeFormat('en', { timeZone: zone });
  } catch {
    throw new FreshetError(`no time zone "${zone}"; use a name like "America/New_York"`);
  }
});

export function functionOption<Fn>(): z.ZodType<Fn> {
  return z.custom<Fn>((value) => typeof value === 'function', 'expected a function');
}

/** One name or several, always handed on as a list. */
export const namesOption = z.preprocess(
  (value) => (typeof value === 'string' ? [value] : value),
  z.array(z.string()),
);

/** A shape that is built when it is first given a value. Each takes a while to build, and most jobs need few. */
export function deferred<T>(make: () => z.ZodType<T>): z.ZodType<T> {
  return z.unknown().pipe(z.lazy(make));
}
