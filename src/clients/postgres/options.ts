import * as z from 'zod';
import { namesOption } from '../../core/options.js';

/** Each option can also be put in the address, as in `?table=orders`, beside Postgres's own, such as `sslmode`. */
export interface PostgresOptions {
  /** A table's name, with or without its schema. The default is the name of the source, or of the output. */
  table?: string;
  /** The environment variable that holds the password. By default `PGPASSWORD` and `~/.pgpass` are tried. */
  passwordEnv?: string;
}

/** Which table a source reads the changes of, and through what. */
export interface PostgresSourceOptions extends PostgresOptions {
  /** The replication slot that the job makes. Its default is made from the names of the job and the database. */
  slot?: string;
  /** A publication of the tables that exists already. By default the job makes its own, which needs their owner's rights. */
  publication?: string;
}

/** Which table a sink writes to, and by what key. */
export interface PostgresSinkOptions extends PostgresOptions {
  /** A row replaces the one that has the same values here. An updating output has its own key by default. */
  key?: string | string[];
  /** A column that orders a key's rows. A row then never replaces or deletes one that has a higher value there. */
  version?: string;
}

const name = z.string().min(1, 'is empty').optional();

export const postgresSourceShape = z.strictObject({
  table: name,
  passwordEnv: name,
  slot: z
    .string()
    .regex(/^[a-z\d_]{1,63}$/, 'use up to 63 small letters, digits and underscores')
    .optional(),
  publication: name,
} satisfies Record<keyof PostgresSourceOptions, z.ZodType>);

export const postgresSinkShape = z.strictObject({
  table: name,
  passwordEnv: name,
  key: namesOption.optional(),
  version: name,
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
