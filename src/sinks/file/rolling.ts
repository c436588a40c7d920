import type { Field, RecordBatch } from 'apache-arrow';
import { mkdir, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { fieldsOf, rowsIn } from '../../core/batch/batch.js';
import { moveFile, statIfThere } from '../../core/files.js';
import { DIFF, DIFF_FIELD } from '../../core/micro-batch.js';
import { findNamed, namesOf, sameName } from '../../core/names.js';
import type { Barrier, SinkContext, SinkWriter } from '../../core/sink.js';
import { escapeGlob } from '../../formats/list-files.js';
import { BatchTable } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { shownPath } from '../../formats/list-files.js';
import { ignoreSqlError } from '../../sql/duckdb/errors.js';
import { literal, typedNull } from '../../sql/quote.js';
import { Staging } from '../staging.js';
import { OwnerFile } from './owner-file.js';
import { writeSegment } from './segment.js';

/** What an output that cannot be appended to does with the rows that have gathered. */
export interface RollingTarget {
  /** The folder under which the files of a roll are put. */
  readonly root: string;
  /** The files that the output now consists of. */
  existing(): Promise<string[]>;
  /** Set if each roll writes the rows of this file again. */
  readonly rewritten?: string;
  /** Whether `rows` new rows, the oldest staged `age` milliseconds ago, are worth a roll. */
  isDue(rows: number, age: number): boolean;
  /**
   * Writes finished files into `folder`, from the query `rows`. `number` counts the rolls from 0.
   * It returns true if it also wrote the file `carry`, whose rows then start the next roll.
   */
  roll(roll: { rows: string; folder: string; number: number; carry: string }): Promise<boolean>;
}

type Prepared = {
  epoch: number;
  taking: boolean;
  /** Staged files from `first` up to `next` hold `rows` rows that are not yet in the output; the oldest since `since`. */
  first: number;
  next: number;
  rows: number;
  since: number;
  /** The files of the last roll wait in a staged folder of its number until they are published. */
  rolls: number;
};

/** Stages each commit's rows as Parquet, and now and then rolls them into whole files, which it publishes by renaming. */
export class RollingWriter implements SinkWriter<RecordBatch> {
  private readonly staging: Staging;
  private published = '';

  private constructor(
    private readonly target: RollingTarget,
    private readonly owner: OwnerFile,
    context: SinkContext,
    private readonly fields: readonly Field[],
    private readonly table: BatchTable,
    private last: Prepared | undefined,
  ) {
    this.staging = new Staging(context);
  }

  static async open(
    path: string,
    target: RollingTarget,
    database: Database,
    context: SinkContext,
  ): Promise<RollingWriter> {
    const owner = new OwnerFile(path, context);
    const saved = context.saved as Prepared | undefined;
    await owner.check(saved?.taking ?? true, await target.existing());
    const fields = context.updating ? [...context.fields, DIFF_FIELD] : context.fields;
    const table = await BatchTable.create(database, fields);
    const writer = new RollingWriter(target, owner, context, fields, table, saved);
    const problem = saved && (await writer.problemWith(saved));
    if (!problem) return writer;
    await writer.close();
    throw owner.refusal(problem);
  }

  /** The rows of the last run are written with the new ones, by the names of their columns. This says what that would lose. */
  private async problemWith({ first, next, rolls }: Prepared): Promise<string | undefined> {
    const { rewritten } = this.target;
    const isUpdating = this.fields.at(-1)!.name === DIFF;
    const otherKind = `was written by an output that ${isUpdating ? 'appended rows, and this one updates them' : 'updated its rows, and this one appends'}`;
    // A file that grows records no staged files, and a table always has one after its first roll.
    if (first === undefined || (isUpdating && rolls > 0 && first === next)) return otherKind;
    let staged: string[] | undefined;
    for (let number = first; number < next; number++) {
      const path = this.staging.pathOf(segmentName(number));
      staged = await this.columnsIn(path).catch(ignoreSqlError);
      if (!staged)
        return `is still to get the rows of ${shownPath(path)}, which is missing or damaged (a backup of the checkpoint may have it)`;
    }
    if (staged && staged.includes(DIFF) !== isUpdating) return otherKind;

    const [pending] = rewritten && rolls > 0 ? await this.staging.filesOf(rollName(rolls - 1)) : [];
    const file = rolls > 0 ? (pending ?? rewritten) : undefined;
    if (file && !(await statIfThere(file))) return 'has been removed, with the rows that the job had written';
    const goneFrom = (names: readonly string[] = []): string | undefined =>
      names.find((name) => !findNamed(this.fields, name));
    const published = file && goneFrom(await this.columnsIn(file));
    if (published) return `has the column "${published}", which the output no longer has`;
    const [gone, gained] = [
      goneFrom(staged),
      this.fields.find(({ name }) => !staged?.some((own) => sameName(own, name))),
    ];
    return (
      gone &&
      gained &&
      `is still to get rows that have the column "${gone}", where the output now has "${gained.name}"${isUpdating ? '' : ' (a start with the earlier topology would publish them)'}`
    );
  }

  private async columnsIn(path: string): Promise<string[]> {
    const sql = `FROM read_parquet(${literal(escapeGlob(path))}, hive_partitioning = false) LIMIT 0`;
    return namesOf(fieldsOf(await this.table.connection.query(sql)));
  }

  encode(rows: RecordBatch): Promise<RecordBatch> {
    return Promise.resolve(rows);
  }

  async prepare(pieces: readonly RecordBatch[], barrier: Barrier): Promise<Prepared> {
    const state = this.last
      ? { ...this.last, taking: false }
      : { epoch: barrier.epoch, taking: true, first: 0, next: 0, rows: 0, since: 0, rolls: 0 };
    if (pieces.length > 0) {
      await this.staging.writeFiles([segmentName(state.next++)], ([path]) =>
        writeSegment(path, this.fields, pieces, this.table),
      );
      state.since ||= Date.now();
      state.rows += rowsIn(pieces);
    }
    const isDue = state.rows > 0 && this.target.isDue(state.rows, Date.now() - state.since);
    if (isDue || (barrier.last && (state.rows > 0 || state.rolls === 0)))
      Object.assign(state, await this.roll(state), { epoch: barrier.epoch });
    return (this.last = state);
  }

  async publish({ epoch, taking, first, next, rolls }: Prepared): Promise<void> {
    if (this.published === String([epoch, rolls])) return;
    await this.owner.advance(epoch, taking);
    if (taking) for (const path of await this.target.existing()) await rm(path);
    const folder = this.staging.pathOf(rollName(rolls - 1));
    for (const path of await this.staging.filesOf(rollName(rolls - 1))) {
      const destination = join(this.target.root, relative(folder, path));
      await mkdir(dirname(destination), { recursive: true });
      await moveFile(path, destination);
    }
    // The rest has been rolled, or was staged for a commit that never happened.
    await this.staging.remove((name) => {
      const number = Number(/^(\d+)\.parquet$/.exec(name)?.[1]);
      return !(number >= first && number < next);
    });
    this.published = String([epoch, rolls]);
  }

  async close(): Promise<void> {
    await this.owner.close();
    await this.table.connection.close();
  }

  private async roll({ first, next, rolls }: Prepared): Promise<Partial<Prepared>> {
    const segments = Array.from({ length: next - first }, (_, at) =>
      escapeGlob(this.staging.pathOf(segmentName(first + at))),
    );
    // Going by name lets rows that were staged before the output gained a column join the newer ones.
    const staged =
      segments.length > 0
        ? ` UNION ALL BY NAME FROM read_parquet(${literal(segments)}, union_by_name = true, hive_partitioning = false)`
        : '';
    const rows = `SELECT ${this.fields.map(typedNull)} WHERE false${staged}`;
    const carried = await this.staging.writeFiles(
      [rollName(rolls), segmentName(next)],
      async ([folder, carry]) => {
        await mkdir(folder);
        return this.target.roll({ rows, folder, number: rolls, carry });
      },
    );
    return { first: next, next: next + Number(carried), rows: 0, since: 0, rolls: rolls + 1 };
  }
}

function segmentName(number: number): string {
  return `${number}.parquet`;
}

function rollName(number: number): string {
  return `roll-${number}`;
}
