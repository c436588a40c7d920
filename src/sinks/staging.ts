import { mkdir, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { syncPath, withFile } from '../core/files.js';

/** A sink's folder in the checkpoint. Each file is a list of pieces, each after its length in four bytes. */
export class Staging {
  /** The files that are there, once the folder has been looked at. */
  private names?: Set<string>;

  constructor(
    private readonly folder: string,
    private readonly durable: boolean,
  ) {}

  async store(name: string, pieces: readonly Uint8Array[]): Promise<void> {
    const names = await this.list();
    const framed = pieces.flatMap((piece) => {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(piece.length);
      return [length, piece];
    });
    names.add(name);
    await withFile(join(this.folder, name), 'w', async (file) => {
      await file.writeFile(Buffer.concat(framed));
      if (this.durable) await Promise.all([file.sync(), syncPath(this.folder, 'folder')]);
    });
  }

  async load(name: string): Promise<Buffer[] | undefined> {
    if (!(await this.list()).has(name)) return undefined;
    const bytes = await readFile(join(this.folder, name));
    const pieces: Buffer[] = [];
    for (let at = 0; at < bytes.length;)
      pieces.push(bytes.subarray(at + 4, (at += 4 + bytes.readUInt32BE(at))));
    return pieces;
  }

  async remove(isUnwanted: (name: string) => boolean): Promise<void> {
    const names = await this.list();
    for (const name of [...names].filter(isUnwanted)) {
      await rm(join(this.folder, name), { recursive: true, force: true });
      names.delete(name);
    }
  }

  private async list(): Promise<Set<string>> {
    if (!this.names) await mkdir(this.folder, { recursive: true });
    return (this.names ??= new Set(await readdir(this.folder)));
  }
}
