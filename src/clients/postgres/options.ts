import * as z from 'zod';
import { namesOption } from '../../core/options.js';

/** Each option can also be put in the address, as in `?table=orders`, beside Postgres's own, such as `sslmode`. */
export interface PostgresOptions {
  /** A table's name, with or without its schema. A sink's default is the name of its output. */
  table?: string;
  /** The environment variable that holds the password. By default `PGPASSWORD` and `~/.pgpass` are tried. */
  passwordEnv?: string;
}

/** Which table a sink writes to, and by what key. */
export interface PostgresSinkOptions extends PostgresOptions {
  /** A row replaces the one that has the same values here. An updating output has its own key by default. */
  key?: string | string[];
}

const name = z.string().min(1, 'is empty').optional();

export const postgresSinkShape = z.strictObject({
  table: name,
  passwordEnv: name,
  key: namesOption.optional(),
} satisfies Record<keyof PostgresSinkOptions, z.ZodType>);

/** The parameters of an address that say how to connect. */
export const DRIVER_PARAMETERS = [
  'sslmode',
  'uselibpqcompat',
  'connect_timeout',
  'target_session_attrs',
  'sslrootcert',
  'sslcert',
  'sslkey',
  'host',
  'port',
  'user',
  'password',
  'options',
];
