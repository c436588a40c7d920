import pg from 'pg';
import { type Address, passwordOf } from '../../core/address.js';
import { FreshetError, messageOf, type Warn } from '../../core/errors.js';
import { RetriableError } from '../../core/retry.js';
import { classify } from './errors.js';
import { DRIVER_PARAMETERS, type PostgresOptions } from './options.js';

const CONNECT_SECONDS = 10;

/** For each `sslmode` as libpq means it, the driver's modes to try in turn. The driver itself never falls back. */
const LIBPQ_MODES: Record<string, string[]> = {
  disable: ['disable'],
  allow: ['disable', 'prefer'],
  prefer: ['prefer', 'disable'],
  require: ['require'],
  'verify-ca': ['verify-ca'],
  'verify-full': ['verify-full'],
};

type Wish = 'any' | 'read-write' | 'read-only' | 'primary' | 'standby';

/** For each `target_session_attrs`, the kinds of server to look for in turn. */
const TARGETS: Record<string, Wish[]> = {
  any: ['any'],
  'read-write': ['read-write'],
  'read-only': ['read-only'],
  primary: ['primary'],
  standby: ['standby'],
  'prefer-standby': ['standby', 'any'],
};

/** Connects to the first of an address's hosts that answers, and is of the kind that is wanted. */
export class Hosts {
  private readonly hosts: { shown: string; authority: string; parameters: Record<string, string> }[];
  private readonly sslModes: (string | undefined)[];
  private readonly wishes: Wish[];
  private readonly timeout: number;

  constructor(
    private readonly address: Address,
    { passwordEnv }: PostgresOptions,
    writes: boolean,
    warn: Warn,
  ) {
    const { query, user } = address;
    const password = passwordEnv === undefined ? address.password : passwordOf(address, passwordEnv);
    const parameters = Object.fromEntries(
      [...Object.entries({ user, password }), ...query].filter(
        (pair): pair is [string, string] => DRIVER_PARAMETERS.includes(pair[0]) && Boolean(pair[1]),
      ),
    );
    const [authorities, names, ports] = [address.hosts, parameters.host, parameters.port].map(
      (list?: string) => list?.split(',') ?? [],
    );
    const count = names.length || authorities.length;
    if (ports.length > 1 && ports.length !== count)
      throw new FreshetError(`postgres: port: give one, or one for each of the ${count} hosts`);
    this.hosts = Array.from({ length: count }, (_, at) => {
      const [authority, host, port] = [authorities[at] ?? authorities[0], names[at], ports[at] ?? ports[0]];
      return {
        shown: `${host ?? authority}${port ? `:${port}` : ''}`,
        authority,
        parameters: { ...parameters, ...(host && { host }), ...(port && { port }) },
      };
    });

    this.sslModes = sslModesOf(parameters, warn);
    const target = parameters.target_session_attrs ?? 'any';
    const allowed = writes ? ['any', 'read-write', 'primary'] : Object.keys(TARGETS);
    checkChoice('target_session_attrs', target, allowed);
    this.wishes = writes ? ['read-write'] : TARGETS[target];
    const seconds = parameters.connect_timeout ?? String(CONNECT_SECONDS);
    if (!/^\d{1,6}$/.test(seconds))
      throw new FreshetError(
        `postgres: connect_timeout: expected whole seconds, or 0 for no limit, found "${seconds}"`,
      );
    this.timeout = 1000 * Number(seconds);
  }

  /** As in libpq, a host that is down is passed over, and one that refuses the login is an error. */
  async connect({ replication = false } = {}): Promise<pg.Client> {
    const failures = new Map<string, string>();
    for (const wish of this.wishes) {
      for (const host of this.hosts) {
        let client: pg.Client | undefined;
        try {
          client = await this.open(host, replication);
          await checkKind(client, wish);
          return client;
        } catch (thrown) {
          await client?.end().catch(() => undefined);
          const error = classify(thrown);
          if (!(error instanceof RetriableError) || (this.hosts.length === 1 && this.wishes.length === 1))
            throw error;
          failures.set(host.shown, error.message);
        }
      }
    }
    throw new RetriableError([...failures].map(([host, why]) => `${host}: ${why}`).join('; '));
  }

  private async open(
    host: Hosts['hosts'][number],
    replication: boolean,
    [sslmode, ...others] = this.sslModes,
  ): Promise<pg.Client> {
    const query = new URLSearchParams({ ...host.parameters, ...(sslmode && { sslmode }) });
    const client = new pg.Client({
      connectionString: `postgres://${host.authority}/${encodeURI(this.address.path)}?${query}`,
      ...(replication && { replication: 'database', client_encoding: 'UTF8' }),
      fallback_application_name: 'freshet',
      connectionTimeoutMillis: this.timeout,
      keepAlive: true,
      keepAliveInitialDelayMillis: 30_000,
      types: { getTypeParser: () => (text: string) => text },
    });
    try {
      // A connection that fails while idle fails the next request too.
      await client.on('error', () => {}).connect();
      return client;
    } catch (error) {
      await client.end().catch(() => undefined);
      // SQLSTATE 28000 is how pg_hba.conf refuses a connection with TLS, or one without.
      const isOtherMode =
        (error as pg.DatabaseError).code === '28000' || /not support SSL/.test(messageOf(error));
      if (others.length > 0 && isOtherMode) return this.open(host, replication, others);
      throw error;
    }
  }
}

function checkChoice(name: string, value: string, allowed: readonly string[]): void {
  if (!allowed.includes(value))
    throw new FreshetError(`postgres: ${name}: expected one of ${allowed.join(', ')}, found "${value}"`);
}

function sslModesOf(
  { sslmode, uselibpqcompat = 'false' }: Partial<Record<string, string>>,
  warn: Warn,
): (string | undefined)[] {
  checkChoice('uselibpqcompat', uselibpqcompat, ['true', 'false']);
  if (uselibpqcompat === 'true') {
    const mode = sslmode ?? process.env.PGSSLMODE ?? 'prefer';
    checkChoice('sslmode', mode, Object.keys(LIBPQ_MODES));
    return LIBPQ_MODES[mode];
  }
  if (sslmode === undefined || sslmode === 'disable' || sslmode === 'no-verify') return [sslmode];
  if (!Object.hasOwn(LIBPQ_MODES, sslmode))
    warn(`postgres: there is no sslmode "${sslmode}", so it is taken for verify-full`);
  // This is what the driver takes the other modes for today. It has announced that its next version will check less.
  return ['verify-full'];
}

async function checkKind(client: pg.Client, wish: Wish): Promise<void> {
  if (wish === 'any') return;
  const { rows } = await client.query<string[]>({
    text: "SELECT current_setting('transaction_read_only'), pg_is_in_recovery()",
    rowMode: 'array',
  });
  const [access, role] = [
    rows[0][0] === 'on' ? 'read-only' : 'read-write',
    rows[0][1] === 't' ? 'standby' : 'primary',
  ];
  if (wish !== access && wish !== role) throw new RetriableError(`it is a ${access} ${role}`);
}
