import pg from 'pg';
import { codeOf, FreshetError, messageOf } from '../../core/errors.js';
import { networkFailure, RetriableError } from '../../core/retry.js';

/** An error from Postgres that a retry will not mend, with its SQLSTATE. */
export class PostgresError extends FreshetError {
  constructor(
    readonly state: string,
    readonly why: string,
  ) {
    super(`Postgres: ${why}`);
  }

  /** A value that does not fit, a broken constraint, an entry too large for its index, or a trigger's exception. */
  get blamesRows(): boolean {
    return /^(22|23|54|P0001)/.test(this.state);
  }
}

/** Lost connections, clashes between transactions, too many clients, and a server that is stopping or starting. */
const RETRIABLE_STATES = /^(08|40|53300|57P0[123]|25P03)/;

export function classify(error: unknown): Error {
  if (error instanceof FreshetError || error instanceof RetriableError) return error;
  const code = codeOf(error) ?? '';
  const message = messageOf(error) || code;
  if (error instanceof pg.DatabaseError) {
    const why = [message, error.detail, error.hint].filter(Boolean).join('; ');
    return RETRIABLE_STATES.test(code) ? new RetriableError(message) : new PostgresError(code, why);
  }
  if (/password must be a/.test(message))
    return new FreshetError(
      'Postgres wants a password; put it in PGPASSWORD, or name another variable in postgres.passwordEnv',
    );
  if (/CERT|^UNABLE_TO_/.test(code))
    return new FreshetError(
      `Postgres's certificate is not trusted (${message}); name its authority in sslrootcert and connect by the name that it certifies, or encrypt without a check by uselibpqcompat=true&sslmode=require`,
    );
  if (/terminated|timeout|not queryable/i.test(message)) return new RetriableError(message);
  return networkFailure(error) ?? new FreshetError(`Postgres: ${message}`);
}
