import { randomUUID } from 'node:crypto';
import { mkdir, readFile, realpath, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import { codeOf, FreshetError } from '../../core/errors.js';
import { hiddenBeside, isAlive, replaceFile } from '../../core/files.js';
import type { SinkContext } from '../../core/sink.js';
import { shownPath } from '../../formats/list-files.js';

/** `checkpoint` is null for the output of a replay that kept none, which any job may replace. */
interface Marker {
  checkpoint: string | null;
  epoch: number;
  /** Tells apart two such replays that run at once. */
  replay?: string;
  /** The process that last wrote for the checkpoint. While it runs, it keeps the marker's time of modification recent. */
  writer?: { host: string; pid: number };
}

/** The names of the files that a folder's sink writes, and so owns. */
export const PART_FILE = /^part-\d{6,}(-\d+)?\.\w+$/;

const HEARTBEAT_MILLISECONDS = 5000;
const EXPIRY_MILLISECONDS = 30_000;

/** A hidden file beside an output, which records the checkpoint that owns it and the last epoch published. */
export class OwnerFile {
  private readonly markerPath: string;
  private readonly replay?: string;
  private heartbeat?: NodeJS.Timeout;

  constructor(
    readonly path: string,
    private readonly context: SinkContext,
  ) {
    this.markerPath = markerOf(path);
    this.replay = context.checkpoint ? undefined : randomUUID();
  }

  /**
   * Refuses an output that is not this job's. `taking` is true until the job has first published to it.
   * `files` are those that it now consists of.
   */
  async check(taking: boolean, files: readonly string[]): Promise<void> {
    const { checkpoint, reset, saved } = this.context;
    if (taking && saved !== undefined) return;
    if (taking) await this.checkOtherOwners(files);
    if (!checkpoint || reset) return;
    const hasOutput = files.length > 0;
    const marker = await readMarker(this.markerPath);
    if (taking && (!hasOutput || marker?.checkpoint === null)) return;
    if (!marker)
      throw this.refusal(taking ? 'already exists' : 'has lost its marker, so it may have been replaced');
    if (marker.checkpoint !== checkpoint.id)
      throw this.refusal('was written by another job, or this one has lost its checkpoint');
    if (taking) throw this.refusal('holds earlier output of this job');
    if (marker.epoch > checkpoint.epoch)
      throw this.refusal('is ahead of the checkpoint, which must have been restored from a backup');
  }

  /** The files of a folder may also belong to the sink of a folder within it, or of one around it. */
  private async checkOtherOwners(files: readonly string[]): Promise<void> {
    const { checkpoint, reset } = this.context;
    const own = resolve(this.path);
    const paths = new Set([own, await realpath(own).catch(() => own)]);
    const folders = new Set(
      files.flatMap((file) => (PART_FILE.test(basename(file)) ? dirname(resolve(file)) : [])),
    );
    for (let folder of folders)
      for (; folder !== dirname(folder); folder = dirname(folder)) paths.add(folder);
    for (const path of paths) {
      const marker = await readMarker(markerOf(path));
      if (!marker?.checkpoint || marker.checkpoint === checkpoint?.id) continue;
      const subject = path === own ? '' : `shares files with ${shownPath(path)}, which `;
      if (await isRunning(markerOf(path), marker)) {
        const { pid, host } = marker.writer!;
        throw new FreshetError(
          `${shownPath(this.path)} ${subject}is being written by a job that is running, as process ${pid} on ${host}; write to another path, or stop that job and pass --reset ${this.context.name}`,
        );
      }
      if (!reset && files.length > 0 && !(checkpoint && path === own))
        throw this.refusal(`${subject}belongs to a job with a checkpoint, which could not go on without it`);
    }
  }

  /** Whether this job wrote more to the output than its checkpoint knows of. */
  async isAhead(): Promise<boolean> {
    const marker = await readMarker(this.markerPath);
    const { checkpoint } = this.context;
    return (
      checkpoint !== undefined && marker?.checkpoint === checkpoint.id && marker.epoch > checkpoint.epoch
    );
  }

  refusal(problem: string): FreshetError {
    return new FreshetError(
      `${shownPath(this.path)} ${problem}; write to another path, or pass --reset ${this.context.name} to write it anew`,
    );
  }

  /** Called before each publication, so that the marker is never behind the output. */
  async advance(epoch: number, taking: boolean): Promise<void> {
    const id = this.context.checkpoint?.id ?? null;
    const { replay } = this;
    const takenOver = (): FreshetError =>
      new FreshetError(
        `${shownPath(this.path)} was taken over or removed while the job ran; give each job its own path`,
      );
    if (taking) await mkdir(dirname(this.path), { recursive: true });
    else {
      const marker = await readMarker(this.markerPath);
      if (marker?.checkpoint !== id || marker.replay !== replay) throw takenOver();
    }
    const writer = id ? { host: hostname(), pid: process.pid } : undefined;
    const draft = `${this.markerPath}.tmp`;
    try {
      await writeFile(draft, JSON.stringify({ checkpoint: id, epoch, replay, writer } satisfies Marker));
      await (id ? replaceFile : rename)(draft, this.markerPath);
    } catch (error) {
      await rm(draft, { force: true }).catch(() => {});
      // The temporary file is missing if another job has just renamed it. Errors name the folder, since the user does not know that file.
      throw codeOf(error) === 'ENOENT'
        ? takenOver()
        : Object.assign(error as Error, { path: dirname(this.path) });
    }
    if (id) this.heartbeat ??= setInterval(() => void this.touch(0), HEARTBEAT_MILLISECONDS).unref();
  }

  /** Shows that the job, which goes on from its checkpoint, is running. */
  async resume(): Promise<void> {
    const { checkpoint } = this.context;
    if (this.heartbeat || !checkpoint) return;
    const marker = await readMarker(this.markerPath);
    if (marker?.checkpoint === checkpoint.id) await this.advance(marker.epoch, false);
  }

  /** Shows that the job has stopped. */
  async close(): Promise<void> {
    if (!this.heartbeat) return;
    clearInterval(this.heartbeat);
    await this.touch(EXPIRY_MILLISECONDS);
  }

  private touch(age: number): Promise<void> {
    const time = new Date(Date.now() - age);
    // A marker that is gone stops the job at its next publication.
    return utimes(this.markerPath, time, time).catch(() => undefined);
  }
}

/** Whether a job with a checkpoint has written this path, and whether that job is running. */
export async function ownerOf(path: string): Promise<'none' | 'stopped' | 'running'> {
  const marker = await readMarker(markerOf(path));
  if (!marker?.checkpoint) return 'none';
  return (await isRunning(markerOf(path), marker)) ? 'running' : 'stopped';
}

function markerOf(path: string): string {
  return hiddenBeside(path, 'freshet');
}

function readMarker(path: string): Promise<Marker | undefined> {
  return readFile(path, 'utf8')
    .then((text) => JSON.parse(text) as Marker)
    .catch(() => undefined);
}

async function isRunning(markerPath: string, { writer }: Marker): Promise<boolean> {
  if (!writer || (writer.host === hostname() && !isAlive(writer.pid))) return false;
  return Date.now() - (await stat(markerPath)).mtimeMs < EXPIRY_MILLISECONDS;
}
