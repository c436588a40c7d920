import { inBackground } from '../core/errors.js';

/** The results of calls to `produce`, in order. Each call begins when the one before it has ended, and a failure is heard in its turn. */
export class ReadAhead<T> {
  private readonly queue: Promise<T>[] = [];

  /** The next result. Calls are begun for up to `depth` more. */
  next(depth: number, produce: () => Promise<T>): Promise<T> {
    const { queue } = this;
    while (queue.length <= depth) queue.push(inBackground(queue.at(-1)?.then(produce) ?? produce()));
    return queue.shift()!;
  }

  /** Waits for the calls that were begun, and gives the results that were not taken. */
  async drain(): Promise<T[]> {
    const outcomes = await Promise.allSettled(this.queue.splice(0));
    return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  }
}
