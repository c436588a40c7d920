import { dataFile } from '../data.js';

// Nexmark's auction site: of every 50 events, one is a new person, three are new auctions, and the rest are bids.
// Most bids go to a few hot auctions, and come from a few hot bidders. Every value is a hash of its event's number.

export const EVENTS = 2_000_000;
/** No auction stays open for longer. */
export const LONGEST_AUCTION_SECONDS = 10;

const pick = (salt: number, count: number | string): string =>
  `(hash(64 * n + ${salt}) % (${count})::UBIGINT)::BIGINT`;
const oneOf = (salt: number, values: string[]): string =>
  `[${values.map((value) => `'${value}'`)}][1 + ${pick(salt, values.length)}]`;
const padding = (length: number): string =>
  `left(repeat(md5(n::VARCHAR), ${Math.ceil(length / 32)}), ${length})`;
/** From 100 to 100,000,000, evenly on a logarithmic scale. */
const price = (salt: number): string => `(100 * pow(10, ${pick(salt, 6_000_000)} / 1e6))::BIGINT`;
/** The first of the latest hundred, or now and then any of the `recent`. */
const mostlyHot = (salt: number, latest: string, recent: number, oneIn: number): string =>
  `1000 + CASE WHEN ${pick(salt, oneIn)} > 0 THEN ${latest} // 100 * 100 ELSE ${latest} - ${pick(salt + 1, `least(${latest} + 1, ${recent})`)} END`;

const [PERSON, AUCTION] = ['(n // 50)', '(n // 50 * 3 + 2)'];
/** A thousand events a second, so that no two tie. */
const TIME = "TIMESTAMP '2024-01-01' + to_milliseconds(n)";

export const STREAMS = {
  person: {
    places: '= 0',
    columns: {
      id: ['bigint', `1000 + ${PERSON}`],
      name: ['string', `'person ' || ${pick(1, 100_000)}`],
      email: ['string', "left(md5(n::VARCHAR), 7) || '@example.com'"],
      card: ['string', `format('{:016d}', ${pick(3, '10000000000000000')})`],
      city: ['string', oneOf(4, ['Phoenix', 'Los Angeles', 'Boise', 'Portland', 'Seattle', 'Cheyenne'])],
      state: ['string', oneOf(5, ['AZ', 'CA', 'ID', 'OR', 'WA', 'WY'])],
      ts: ['timestamp', TIME],
      extra: ['string', padding(120)],
    },
  },
  auction: {
    places: 'BETWEEN 1 AND 3',
    columns: {
      id: ['bigint', '1000 + n // 50 * 3 + n % 50 - 1'],
      item: ['string', padding(20)],
      description: ['string', padding(100)],
      initial_bid: ['bigint', price(1)],
      reserve: ['bigint', `${price(1)} + ${price(2)}`],
      ts: ['timestamp', TIME],
      expires: ['timestamp', `${TIME} + to_milliseconds(1 + ${pick(3, 1000 * LONGEST_AUCTION_SECONDS)})`],
      seller: ['bigint', mostlyHot(4, PERSON, 1000, 4)],
      category: ['bigint', `10 + ${pick(6, 5)}`],
      extra: ['string', padding(330)],
    },
  },
  bid: {
    places: '> 3',
    columns: {
      auction: ['bigint', mostlyHot(1, AUCTION, 100, 2)],
      bidder: ['bigint', mostlyHot(3, PERSON, 1000, 4)],
      price: ['bigint', price(5)],
      channel: [
        'string',
        `CASE WHEN ${pick(6, 2)} = 0 THEN ${oneOf(7, ['Apple', 'Google', 'Facebook', 'Baidu'])} ELSE 'channel-' || ${pick(8, 10_000)} END`,
      ],
      url: [
        'string',
        `format('https://example.com/a{}/b{}/c{}/item.htm?query=1&channel_id={}', ${[9, 10, 11].map((salt) => pick(salt, 100))}, ${pick(8, 10_000)})`,
      ],
      ts: ['timestamp', TIME],
      extra: ['string', padding(20)],
    },
  },
} satisfies Record<string, { places: string; columns: Record<string, [type: string, value: string]> }>;

export type StreamName = keyof typeof STREAMS;

/** A stream as a CSV file with no header. */
export function streamFile(name: StreamName): Promise<string> {
  const { places, columns } = STREAMS[name];
  const values = Object.entries(columns).map(([column, [, value]]) => `${value} AS ${column}`);
  const sql = `SELECT ${values} FROM range(${EVENTS}) events(n) WHERE n % 50 ${places}`;
  return dataFile(`nexmark-${name}.csv`, (session) => session.sql(sql), { header: false });
}

export function sideFile(): Promise<string> {
  return dataFile(
    'nexmark-side.csv',
    (session) => session.sql("SELECT range AS id, 'value ' || range AS label FROM range(10000)"),
    { header: false },
  );
}
