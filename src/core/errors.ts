/** A problem that the user can put right. Its message names the cause and the way out, and needs no stack. */
export class FreshetError extends Error {
  /** Always `'FreshetError'`. */
  override name = 'FreshetError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Runs `work`, and says where any error of the user's arose: `source "flights": no column ...`. */
export async function within<T>(place: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const explained = explainSystemError(error);
    if (explained instanceof FreshetError && !explained.message.startsWith(place)) {
      explained.message = `${place}: ${explained.message}`;
    }
    throw explained;
  }
}

const SYSTEM_CAUSES: Record<string, string> = {
  ENOSPC: 'the disk is full; free some space and start again',
  EDQUOT: 'the disk quota is used up; free some space and start again',
  EFBIG: 'a file has reached the largest size allowed here; raise the limit and start again',
  EACCES: 'permission denied; check its owner and mode, or use another path',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOENT: 'no such file or folder',
  EISDIR: 'expected a file, found a folder',
  ENOTDIR: 'expected a folder, found a file',
  EEXIST: 'a file is in the way',
  ENAMETOOLONG: 'the name is too long',
  EMFILE: 'too many open files; raise the limit with ulimit -n',
};

/** Rewords a failure of the file system, which is no bug of ours. Other errors come back as they are. */
export function explainSystemError(error: unknown): unknown {
  const cause = SYSTEM_CAUSES[codeOf(error) ?? ''];
  if (!cause) return error;
  const { path } = error as { path?: string };
  return new FreshetError(path ? `${path}: ${cause}` : cause, { cause: error });
}

/** Receives what the user should know about, though it stops nothing. */
export type Warn = (message: string) => void;

export const warnOnStderr: Warn = (message) => void process.stderr.write(`warning: ${message}\n`);

/** A user's function that is called in the middle of a batch cannot be waited for. */
export function refusePromise<T>(result: T, label: string): T {
  if (!(result instanceof Promise)) return result;
  result.catch(() => {});
  throw new FreshetError(
    `${label}: the function must not be async; in a stream, use lookup for work that waits`,
  );
}

/** Marks a promise that is awaited later, so that its failure is not taken for an unhandled one meanwhile. */
export function inBackground<T>(work: Promise<T>): Promise<T> {
  work.catch(() => undefined);
  return work;
}
