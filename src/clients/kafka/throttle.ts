import { setTimeout as sleep } from 'node:timers/promises';
import type { RetryContext } from '../../core/retry.js';

/** A pause that is longer than this is reported, and a job that is stopping does not wait it out. */
const LONG_PAUSE_MILLISECONDS = 1000;

/** The pause in producing that a broker asks of a client that is over its quota (KIP-219). */
export class Throttle {
  private until = 0;

  constructor(
    private readonly server: string,
    private readonly retryContext: RetryContext,
  ) {}

  /** The earliest time, on the clock of `performance.now()`, at which records may be sent. */
  get end(): number {
    return Math.max(this.until, performance.now());
  }

  extend(milliseconds: number): void {
    this.until = Math.max(this.until, performance.now() + milliseconds);
  }

  async wait(): Promise<void> {
    const { warn, onWaiting, signal } = this.retryContext;
    const pause = this.until - performance.now();
    if (pause <= 0) return;
    if (pause <= LONG_PAUSE_MILLISECONDS) return sleep(pause);
    warn(`${this.server} is slowing the job down, since this client writes more than its quota allows`);
    onWaiting();
    await sleep(pause, undefined, { signal });
  }
}
