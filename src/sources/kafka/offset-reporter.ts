import { setTimeout as sleep } from 'node:timers/promises';
import type { Warn } from '../../core/errors.js';
import { commitOffsets } from '../../clients/kafka/admin.js';
import type { Cluster, TopicPartition } from '../../clients/kafka/cluster.js';
import { BrokerError } from '../../clients/kafka/errors.js';

type Offsets = readonly (TopicPartition & { offset: number })[];

const EVERY_MILLISECONDS = 1000;
const LAST_TRY_MILLISECONDS = 2000;

/** Commits a job's positions as a consumer group's offsets, for lag tools. Nothing reads them back, so the job never waits for it. */
export class OffsetReporter {
  private wanted?: Offsets;
  private sent = '';
  private sending?: Promise<void>;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly cluster: Cluster,
    private readonly group: string,
    private readonly warn: Warn,
  ) {
    this.timer = setInterval(() => void this.send(), EVERY_MILLISECONDS);
  }

  show(offsets: Offsets): void {
    this.wanted = offsets;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await Promise.race([
      this.send().then(() => this.send()),
      sleep(LAST_TRY_MILLISECONDS, undefined, { ref: false }),
    ]);
  }

  private send(): Promise<void> {
    return (this.sending ??= this.attempt().finally(() => (this.sending = undefined)));
  }

  private async attempt(): Promise<void> {
    const { cluster, group, wanted } = this;
    const text = JSON.stringify(wanted);
    if (!wanted?.length || text === this.sent) return;
    try {
      await commitOffsets(cluster, group, wanted);
      this.sent = text;
    } catch (error) {
      cluster.forget();
      if (error instanceof BrokerError)
        this.warn(
          `lag tools will not see this job, since the group "${group}" is closed to it or in use (${error.type}); set kafka.group, or grant this client Read on the group "${group}"`,
        );
    }
  }
}
