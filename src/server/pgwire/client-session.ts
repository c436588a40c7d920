import { asBuffer } from '../../core/batch/layout.js';
import type { TaskInput, TaskOutput, TaskName } from '../sandbox/messages.js';
import type { Sandbox } from '../sandbox/sandbox.js';
import { refusal } from './errors.js';
import { Named } from './named.js';
import type { Command } from './queries/commands.js';
import type { Binding, Request, Result } from './queries/queries.js';
import { DATABASE, SessionSettings } from './settings.js';
import { type ColumnDescription, type Formats, message, report } from './wire/messages.js';

interface Statement {
  command: Command;
  /** The type of each parameter, or 0 while it is left to us. */
  types: number[];
}

interface Portal extends Statement {
  binding: Binding;
  /** A cursor WITH HOLD outlives its transaction. */
  isHeld?: boolean;
  /** The rows that have not been sent. */
  result?: Result;
}

const UNBOUND: Binding = { values: [], valueFormats: [], formats: [] };

/**
 * What one client has prepared, opened and set. Transactions are kept track of because drivers expect it,
 * but each query sees the latest commit.
 */
export class ClientSession {
  readonly settings: SessionSettings;
  readonly statements: Named<Statement>;
  readonly portals: Named<Portal>;
  /** Idle, in a transaction, or in one that has failed. */
  private state: 'I' | 'T' | 'E' = 'I';
  private running?: AbortController;
  private readonly user: string;

  constructor(
    private readonly sandbox: Sandbox,
    startup: ReadonlyMap<string, string>,
    closed: AbortSignal,
  ) {
    this.settings = new SessionSettings(startup);
    this.statements = new Named('Statement', sandbox);
    this.portals = new Named('Portal', sandbox);
    this.user = startup.get('user') ?? DATABASE;
    closed.addEventListener('abort', () => this.cancel());
  }

  /** There is always at least one. */
  commandsOf(text: string): Promise<Command[]> {
    return this.ask('pgCommands', text, '');
  }

  async prepare(name: string, text: string, declared: number[]): Promise<void> {
    const [command, another] = await this.commandsOf(text);
    if (another) throw refusal('Parser', 'a prepared statement can hold only one command');
    const length = Math.max(declared.length, 'parameters' in command ? command.parameters : 0);
    const types = Array.from({ length }, (_, at) => declared[at] ?? 0);
    this.statements.add(name, { command, types }, text.length + 8 * length);
  }

  bind(name: string, statement: string, binding: Binding): void {
    const { command, types } = this.statements.get(statement);
    if (binding.values.length !== types.length)
      throw refusal(
        'Invalid Input',
        `the statement takes ${types.length} parameters, and was given ${binding.values.length}`,
      );
    this.open(name, command, types, binding);
  }

  open(name: string, command: Command, types: number[] = [], binding = UNBOUND, isHeld = false): void {
    const { values, valueFormats, formats } = binding;
    const bytes = values.reduce(
      (total, value) => total + 100 + (value?.length ?? 0),
      ('sql' in command ? command.sql.length : 0) + 8 * (valueFormats.length + formats.length),
    );
    this.portals.add(name, { command, types, binding, isHeld }, bytes);
  }

  /** The types that the client is told of are kept from then on, so that the columns stay as described. */
  async describeStatement(name: string): Promise<{ types: number[]; columns?: ColumnDescription[] }> {
    const statement = this.statements.get(name);
    const { command, types } = statement;
    if (command.kind === 'fetch') return { types, columns: (await this.resultOf(command.name)).columns };
    if (!('sql' in command)) return { types };
    const described = await this.ask('pgDescribe', this.request(command.sql, types), '');
    statement.types = described.types;
    return command.kind === 'query' ? described : { types: described.types };
  }

  async describePortal(name: string): Promise<{ columns?: ColumnDescription[]; formats: Formats }> {
    const { command, binding } = this.portals.get(name);
    const { formats } = binding;
    if (command.kind === 'query') return { columns: (await this.resultOf(name)).columns, formats };
    // A cursor's rows are encoded once, as text.
    return {
      columns: command.kind === 'fetch' ? (await this.resultOf(command.name)).columns : undefined,
      formats: [],
    };
  }

  /** The messages that answer a portal: up to `most` rows, or all if that is 0, and how it ended. */
  async execute(name: string, most: number): Promise<Uint8Array[]> {
    const { command, types, binding } = this.portals.get(name);
    if (command.kind !== 'transaction' || command.verb === 'BEGIN') this.refuseIfFailed();
    const done = (tag: string): Buffer[] => [message('C', tag)];
    switch (command.kind) {
      case 'empty':
        return [message('I')];
      case 'query': {
        const result = await this.resultOf(name);
        const { bytes, count } = takeRows(result, most > 0 ? most : Infinity);
        return [
          ...result.assignments.splice(0).flatMap((assignment) => this.set(...assignment)),
          bytes,
          result.rows.length > 0 ? message('s') : message('C', command.tag ?? `SELECT ${count}`),
        ];
      }
      case 'declare':
        this.open(
          command.name,
          { ...command, kind: 'query' },
          types,
          { ...binding, formats: [] },
          command.isHeld,
        );
        await this.resultOf(command.name).catch((error: unknown) => {
          this.portals.delete(command.name);
          throw error;
        });
        return done('DECLARE CURSOR');
      case 'fetch':
      case 'move': {
        if (command.kind === 'fetch' && binding.formats.includes(1))
          throw refusal('Not implemented', 'FETCH gives rows only as text');
        const { bytes, count } = takeRows(await this.resultOf(command.name), command.count);
        return command.kind === 'fetch' ? [bytes, ...done(`FETCH ${count}`)] : done(`MOVE ${count}`);
      }
      case 'forget':
        for (const what of command.what) {
          if (command.name === undefined) this[what].clear();
          else this[what].delete(command.name);
        }
        return done(command.tag);
      case 'set':
        return [...this.set(command.name, command.value), ...done('SET')];
      case 'transaction':
        return done(this.transact(command.verb));
      case 'nothing':
        return done(command.tag);
    }
  }

  /** Ends a round of messages, and gives the state of the transaction. */
  synchronize(): string {
    if (this.state === 'I') this.portals.clear(({ isHeld }) => isHeld === true);
    return this.state;
  }

  fail(): void {
    if (this.state === 'T') this.state = 'E';
  }

  cancel(): void {
    this.running?.abort(refusal('Cancelled', 'the query was cancelled'));
  }

  close(): void {
    this.statements.clear();
    this.portals.clear();
  }

  /** Gives the warning to send, if there is one. */
  private set(name: string, value: string | undefined): Uint8Array[] {
    const warning = this.settings.set(name, value);
    return warning ? [report('WARNING', '01000', warning)] : [];
  }

  private transact(verb: 'BEGIN' | 'COMMIT' | 'ROLLBACK' | 'ROLLBACK TO'): string {
    const isUndone = verb.startsWith('ROLLBACK') || this.state === 'E';
    this.state = verb === 'BEGIN' || (verb === 'ROLLBACK TO' && this.state !== 'I') ? 'T' : 'I';
    this.synchronize();
    return isUndone ? 'ROLLBACK' : verb;
  }

  private refuseIfFailed(): void {
    if (this.state === 'E')
      throw refusal('Failed Transaction', 'the transaction has failed; end it with ROLLBACK, and go on');
  }

  private async resultOf(name: string): Promise<Result> {
    this.refuseIfFailed();
    const portal = this.portals.get(name);
    const { command, types, binding } = portal;
    if (command.kind !== 'query') throw refusal('No Portal', `"${name}" is no cursor`);
    if (!portal.result) {
      const result = await this.ask(
        'pgRun',
        { ...this.request(command.sql, types), ...binding },
        command.sql,
      );
      this.portals.grow(name, result.rows.length);
      portal.result = result;
    }
    return portal.result;
  }

  private request(sql: string, types: number[]): Request {
    return { sql, types, user: this.user, settings: this.settings.values };
  }

  private ask<Name extends TaskName>(
    task: Name,
    input: TaskInput<Name>,
    text: string,
  ): Promise<TaskOutput<Name>> {
    this.running = new AbortController();
    return this.sandbox.run(task, input, text, this.running.signal);
  }
}

/** Takes whole DataRow messages from the front of a result. */
function takeRows(result: Result, most: number): { bytes: Buffer; count: number } {
  const rows = asBuffer(result.rows);
  let [end, count] = [0, 0];
  for (; count < most && end < rows.length; count++) end += 1 + rows.readInt32BE(end + 1);
  result.rows = rows.subarray(end);
  return { bytes: rows.subarray(0, end), count };
}
