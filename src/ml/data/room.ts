import { FreshetError } from '../../core/errors.js';
import type { Session } from '../../frame/session.js';
import { memoryBudget } from './scan.js';

/** Refuses working arrays that would not fit beside a fit's rows, which may take half of its budget. */
export function requireRoom(session: Session, bytes: number, what: string, remedy: string): void {
  if (bytes <= memoryBudget(session) / 2) return;
  throw new FreshetError(
    `${what} need ${Math.ceil(bytes / 1e6)} MB, too much for the session's memoryLimit; raise it, or ${remedy}`,
  );
}
