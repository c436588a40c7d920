import { setTimeout as sleep } from 'node:timers/promises';
import { FreshetError } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { commitOffsets } from './admin.js';
import type { Cluster, TopicPartition } from './cluster.js';
import type { Offset } from './control-requests.js';
import { typeOf } from './errors.js';
import { byTopic } from './grouping.js';
import { type Broker, MemberAssignment, MemberMetadata } from './library.js';

/** A group protocol: the subscription that each member sends, and how the leader turns those into an assignment. */
export interface Protocol<Subscription extends Json, Plan extends Json> {
  /** The topics that the group reads. A broker keeps its offsets for those. */
  topics: readonly string[];
  subscription(): Subscription;
  decide(subscriptions: readonly Subscription[]): Plan;
  /** The partitions that lag tools should show as assigned to a member. */
  partitionsOf(subscription: Subscription, plan: Plan): readonly TopicPartition[];
  /** Is given each new plan; or `undefined`, when the group has dropped this member. */
  follow(plan: Plan | undefined): void;
}

const PROTOCOL = 'freshet';
/** A member also learns of a rebalance from a heartbeat, so this bounds how long a hand-over takes to begin. */
const HEARTBEAT_MILLISECONDS = 400;
const LEAVE_MILLISECONDS = 2000;

const bytesOf = (value: Json): Buffer => Buffer.from(JSON.stringify(value));

/** Membership of a consumer group. It has connections of its own, so that nothing else that the job does delays a heartbeat. */
export class Membership<Subscription extends Json, Plan extends Json> {
  private memberId = '';
  private generation = -1;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly cluster: Cluster,
    private readonly groupId: string,
    private readonly sessionTimeout: number,
    private readonly protocol: Protocol<Subscription, Plan>,
  ) {}

  /** Joins, and stays in the group until `stop` fires. The member goes on working while the group rebalances. */
  async stay(stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const asking = this.waiting.length;
      if (await this.cluster.withRetry(() => this.beat())) {
        for (const resolve of this.waiting.splice(0, asking)) resolve();
        await sleep(HEARTBEAT_MILLISECONDS, undefined, { signal: stop }).catch(() => undefined);
      }
    }
  }

  /** Settles once a new heartbeat has confirmed that the last assignment still holds. */
  confirmed(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  commit(offsets: readonly Offset[]): Promise<void> {
    const { memberId, generation: groupGenerationId } = this;
    return commitOffsets(this.cluster, this.groupId, offsets, { memberId, groupGenerationId });
  }

  /** Leaves the group, so that the others need not wait for the session to time out. */
  async leave(): Promise<void> {
    const { groupId, memberId } = this;
    if (memberId === '') return;
    await Promise.race([
      this.call((broker) => broker.leaveGroup({ groupId, memberId })).catch(() => undefined),
      sleep(LEAVE_MILLISECONDS, undefined, { ref: false }),
    ]);
  }

  /** Sends a heartbeat, and gives whether this member belongs to the group's current generation. */
  private async beat(): Promise<boolean> {
    const { groupId, memberId, generation: groupGenerationId } = this;
    try {
      if (groupGenerationId < 0) await this.join();
      else await this.call((broker) => broker.heartbeat({ groupId, memberId, groupGenerationId }));
      return true;
    } catch (error) {
      const type = typeOf(error) ?? '';
      if (type === 'INVALID_SESSION_TIMEOUT')
        throw new FreshetError(
          `the broker does not allow a session timeout of ${this.sessionTimeout} ms; pass a --session-timeout of at least its group.min.session.timeout.ms`,
        );
      if (type === 'INCONSISTENT_GROUP_PROTOCOL')
        throw new FreshetError(
          `the consumer group "${groupId}" is in use by something else; pass another --cluster-name`,
        );
      if (!/^(REBALANCE_IN_PROGRESS|ILLEGAL_GENERATION|UNKNOWN_MEMBER_ID)$/.test(type)) throw error;
      this.generation = -1;
      if (type === 'UNKNOWN_MEMBER_ID') this.memberId = '';
      if (type !== 'REBALANCE_IN_PROGRESS') this.protocol.follow(undefined);
      return false;
    }
  }

  private async join(): Promise<void> {
    const { groupId, sessionTimeout, protocol } = this;
    const metadata = MemberMetadata.encode({
      version: 0,
      topics: [...protocol.topics],
      userData: bytesOf(protocol.subscription()),
    });
    const { generationId, leaderId, memberId, members } = await this.call((broker) =>
      broker.joinGroup({
        ...{ groupId, memberId: this.memberId, sessionTimeout, rebalanceTimeout: sessionTimeout },
        groupProtocols: [{ name: PROTOCOL, metadata }],
      }),
    );
    this.memberId = memberId;
    const groupAssignment = leaderId === memberId ? this.assignments(members) : [];
    const { memberAssignment } = await this.call((broker) =>
      broker.syncGroup({ groupId, generationId, memberId, groupAssignment }),
    );
    this.generation = generationId;
    protocol.follow(JSON.parse(String(MemberAssignment.decode(memberAssignment)!.userData)) as Plan);
  }

  private assignments(
    members: readonly { memberId: string; memberMetadata: Buffer }[],
  ): { memberId: string; memberAssignment: Buffer }[] {
    const subscriptions = members.map(
      ({ memberMetadata }) =>
        JSON.parse(String(MemberMetadata.decode(memberMetadata).userData)) as Subscription,
    );
    const plan = this.protocol.decide(subscriptions);
    return members.map(({ memberId }, at) => {
      const shown = byTopic(this.protocol.partitionsOf(subscriptions[at], plan));
      const assignment = Object.fromEntries(
        shown.map(({ topic, partitions }) => [topic, partitions.map(({ partition }) => partition)]),
      );
      return {
        memberId,
        memberAssignment: MemberAssignment.encode({ version: 0, assignment, userData: bytesOf(plan) }),
      };
    });
  }

  private call<T>(work: (broker: Broker) => Promise<T>): Promise<T> {
    return this.cluster.atCoordinator('group', this.groupId, work);
  }
}
