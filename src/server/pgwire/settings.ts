import { refusal } from './errors.js';

export const DATABASE = 'freshet';
/** The version of Postgres whose catalog is imitated. */
export const SERVER_VERSION = '14.0';

/** Settings that a client is told of when it connects, spelled as it expects. */
const REPORTED = {
  server_version: SERVER_VERSION,
  server_encoding: 'UTF8',
  client_encoding: 'UTF8',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  integer_datetimes: 'on',
  standard_conforming_strings: 'on',
  default_transaction_read_only: 'on',
  is_superuser: 'off',
};

const FIXED: Record<string, string> = {
  ...Object.fromEntries(Object.entries(REPORTED).map(([name, value]) => [name.toLowerCase(), value])),
  server_version_num: '140000',
  search_path: 'public',
  default_table_access_method: 'heap',
  bytea_output: 'hex',
  transaction_isolation: 'read committed',
  default_transaction_isolation: 'read committed',
  transaction_read_only: 'on',
  max_identifier_length: '63',
  max_index_keys: '32',
  lc_collate: 'C',
  lc_ctype: 'C',
};

/** Values that mean what a fixed setting is already. */
const SYNONYMS: Record<string, RegExp> = {
  client_encoding: /^(utf-?8|unicode)$/i,
  datestyle: /^iso\b/i,
  timezone: /^((etc\/)?(utc|gmt)|[+-]?0+(:00)?)$/i,
  search_path: /\bpublic\b/i,
};

/** What drivers set as a matter of course. A connection remembers these, and they change nothing. */
const REMEMBERED: Record<string, string> = {
  application_name: '',
  client_min_messages: 'notice',
  extra_float_digits: '1',
  statement_timeout: '0',
  lock_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  jit: 'off',
  geqo: 'off',
};

/** What SET and SHOW see on one connection. None of it reaches DuckDB. */
export class SessionSettings {
  readonly values = new Map(Object.entries({ ...FIXED, ...REMEMBERED }));

  constructor(startup: ReadonlyMap<string, string>) {
    for (const [name, value] of startup) if (Object.hasOwn(REMEMBERED, name)) this.values.set(name, value);
  }

  get reported(): [string, string][] {
    return Object.entries({ ...REPORTED, application_name: this.values.get('application_name')! });
  }

  /** No value means the default. Gives a warning if the setting stays as it was. */
  set(name: string, wanted?: string): string | undefined {
    const { value, warning } = settingAfter(name, wanted);
    this.values.set(name, value);
    return warning;
  }
}

/** The value that a setting has once a client has asked for `wanted`, with a warning if that is another. */
export function settingAfter(name: string, wanted?: string): { value: string; warning?: string } {
  if (Object.hasOwn(REMEMBERED, name)) return { value: wanted?.slice(0, 200) ?? REMEMBERED[name] };
  if (!Object.hasOwn(FIXED, name))
    throw refusal('Permission', `the setting "${name}" cannot be changed here`);
  const value = FIXED[name];
  const isSame =
    wanted === undefined || wanted.toLowerCase() === value.toLowerCase() || SYNONYMS[name]?.test(wanted);
  return { value, warning: isSame ? undefined : `${name} is always ${value} here` };
}
