// The messages of Postgres's logical replication protocol, version 1.

/** A place in the write-ahead log. */
export type Lsn = bigint;

export function parseLsn(text: string): Lsn {
  const [high, low] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
}

export function formatLsn(lsn: Lsn): string {
  return `${(lsn >> 32n).toString(16)}/${(lsn & 0xffffffffn).toString(16)}`.toUpperCase();
}

export interface Relation {
  readonly oid: number;
  readonly columns: readonly { name: string; type: number; modifier: number; isKey: boolean }[];
}

/** Each value as text. One that is `undefined` is stored out of line, and has not changed. */
export type Tuple = (string | null | undefined)[];

export type LogMessage =
  /** `lsn` is that of its commit record. */
  | { kind: 'begin'; lsn: Lsn }
  /** Every transaction that committed before `lsn` has been sent. */
  | { kind: 'boundary'; lsn: Lsn }
  /** An insert has only `after`, and a delete only `before`. An update has `before` if its key has changed, or all of it is logged. */
  | { kind: 'row'; relation: Relation; before?: Tuple; after?: Tuple }
  | { kind: 'truncate'; oids: number[] };

export class MessageParser {
  private readonly relations = new Map<number, Relation>();
  private bytes: Buffer = Buffer.alloc(0);
  private at = 0;

  /** Gives nothing for a message that only describes later ones. */
  parse(bytes: Buffer): LogMessage | undefined {
    [this.bytes, this.at] = [bytes, 1];
    switch (String.fromCharCode(bytes[0])) {
      case 'B':
        return { kind: 'begin', lsn: bytes.readBigUInt64BE(1) };
      case 'C':
        return { kind: 'boundary', lsn: bytes.readBigUInt64BE(10) };
      case 'R':
        return this.readRelation();
      case 'I':
      case 'U':
      case 'D': {
        const message: LogMessage = { kind: 'row', relation: this.relations.get(this.oid())! };
        while (this.at < bytes.length) message[bytes[this.at++] === 0x4e ? 'after' : 'before'] = this.tuple();
        return message;
      }
      case 'T': {
        const count = this.oid();
        this.at++;
        return { kind: 'truncate', oids: Array.from({ length: count }, () => this.oid()) };
      }
      default:
        return undefined;
    }
  }

  private readRelation(): undefined {
    const oid = this.oid();
    // Its schema, its name and its replica identity come before the columns.
    this.text();
    this.text();
    this.at++;
    const columns = Array.from({ length: this.count() }, () => ({
      isKey: (this.bytes[this.at++] & 1) === 1,
      name: this.text(),
      type: this.oid(),
      modifier: this.oid() | 0,
    }));
    this.relations.set(oid, { oid, columns });
  }

  private tuple(): Tuple {
    const values: Tuple = [];
    for (let left = this.count(); left > 0; left--) {
      const kind = this.bytes[this.at++];
      const length = kind === 0x74 ? this.oid() : -1;
      if (length >= 0) values.push(this.bytes.toString('utf8', this.at, (this.at += length)));
      else values.push(kind === 0x6e ? null : undefined);
    }
    return values;
  }

  private oid(): number {
    return this.bytes.readUInt32BE((this.at += 4) - 4);
  }

  private count(): number {
    return this.bytes.readUInt16BE((this.at += 2) - 2);
  }

  private text(): string {
    const from = this.at;
    this.at = this.bytes.indexOf(0, from) + 1;
    return this.bytes.toString('utf8', from, this.at - 1);
  }
}
