import { LONGEST_AUCTION_SECONDS } from './events.js';

/** What differs between the two dialects. */
export interface Dialect {
  tumble(stream: string, seconds: number): string;
  hop(stream: string, slide: number, seconds: number): string;
  session(stream: string, key: string, seconds: number): string;
  /** Tumbling windows of processing time. */
  byClock(stream: string, seconds: number): string;
  format(time: string, part: 'day' | 'minute'): string;
  /** The nth part of some text, counted from 0. */
  part(text: string, separator: string, n: number): string;
}

const seconds = (count: number): string => `INTERVAL '${count}' SECOND`;

export const OURS: Dialect = {
  tumble: (stream, size) => `tumble(${stream}, ts, ${seconds(size)})`,
  hop: (stream, slide, size) => `hop(${stream}, ts, ${seconds(slide)}, ${seconds(size)})`,
  session: (stream, _key, gap) => `session(${stream}, ts, ${seconds(gap)})`,
  byClock: (stream, size) => `tumble(${stream}, proctime(), ${seconds(size)})`,
  format: (time, part) => `strftime(${time}, '${part === 'day' ? '%Y-%m-%d' : '%H%M'}')`,
  part: (text, separator, n) => `split_part(${text}, '${separator}', ${n + 1})`,
};

export const FLINK: Dialect = {
  tumble: (stream, size) => `TABLE(TUMBLE(TABLE ${stream}, DESCRIPTOR(ts), ${seconds(size)}))`,
  hop: (stream, slide, size) =>
    `TABLE(HOP(TABLE ${stream}, DESCRIPTOR(ts), ${seconds(slide)}, ${seconds(size)}))`,
  // Flink joins events that are exactly a gap apart, and Freshet does not.
  session: (stream, key, gap) =>
    `TABLE(SESSION(TABLE ${stream} PARTITION BY ${key}, DESCRIPTOR(ts), INTERVAL '${gap - 1}.999' SECOND))`,
  byClock: (stream, size) =>
    `TABLE(TUMBLE((SELECT *, PROCTIME() AS seen FROM ${stream}), DESCRIPTOR(seen), ${seconds(size)}))`,
  format: (time, part) => `DATE_FORMAT(${time}, '${part === 'day' ? 'yyyy-MM-dd' : 'HHmm'}')`,
  part: (text, separator, n) => `SPLIT_INDEX(${text}, '${separator}', ${n})`,
};

export interface Query {
  sql(dialect: Dialect): string;
  /** Whether its rows change, so that only the final table can be compared. */
  updating?: boolean;
  /** The columns by which its files are put in folders. */
  partitionBy?: string[];
  /** Set if no two runs give the same answer: a query over `ours` and `bid` that counts the rows that are wrong. */
  check?: string;
}

const BANDS = ['price < 10000', 'price >= 10000 AND price < 1000000', 'price >= 1000000'];
const byBand = (name: string, aggregate: string): string =>
  [
    `${aggregate} AS ${name}`,
    ...BANDS.map((band, at) => `${aggregate} FILTER (WHERE ${band}) AS ${name}${at + 1}`),
  ].join(', ');
const BID_STATISTICS = [
  byBand('bids', 'COUNT(*)'),
  byBand('bidders', 'COUNT(DISTINCT bidder)'),
  byBand('auctions', 'COUNT(DISTINCT auction)'),
].join(', ');
const DAY = 'CAST(ts AS DATE)';

/** The bound on the times follows from `expires`. It lets either engine free an auction once it has closed. */
const BIDS_WHILE_OPEN = `auction a JOIN bid b ON a.id = b.auction AND b.ts BETWEEN a.ts AND a.ts + ${seconds(LONGEST_AUCTION_SECONDS)} AND b.ts <= a.expires`;

const best = (rows: string, order: string): string =>
  `(SELECT *, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY ${order}) AS place FROM ${rows}) ranked WHERE place = 1`;

const top = (rows: string, key: string, order: string, count: number): string =>
  `(SELECT *, ROW_NUMBER() OVER (PARTITION BY ${key} ORDER BY ${order}) AS place FROM ${rows}) ranked WHERE place <= ${count}`;
const BID = 'auction, bidder, price, channel, url, ts, extra';

export const QUERIES: Record<string, Query> = {
  'q0, pass through': { sql: () => 'SELECT auction, bidder, price, ts, extra FROM bid' },
  'q1, convert currency': {
    sql: () => 'SELECT auction, bidder, 0.908E0 * price AS euros, ts, extra FROM bid',
  },
  'q2, select': { sql: () => 'SELECT auction, price FROM bid WHERE MOD(auction, 123) = 0' },
  'q3, local sellers': {
    sql: () => `SELECT p.name, p.city, p.\`state\`, a.id FROM auction a JOIN person p ON a.seller = p.id
      WHERE a.category = 10 AND p.\`state\` IN ('OR', 'ID', 'CA')`,
  },
  'q4, mean price by category': {
    updating: true,
    sql: () => `SELECT category, AVG(CAST(highest AS DOUBLE)) AS mean
      FROM (SELECT a.id, a.category, MAX(b.price) AS highest FROM ${BIDS_WHILE_OPEN} GROUP BY a.id, a.category) closed GROUP BY category`,
  },
  'q5, hot items': {
    sql: ({ hop }) => {
      const counts = `(SELECT window_start, window_end, auction, COUNT(*) AS bids FROM ${hop('bid', 2, 10)} GROUP BY window_start, window_end, auction) counted`;
      return `SELECT window_end, auction, bids FROM ${best(counts, 'bids DESC, auction')}`;
    },
  },
  'q6, mean price by seller': {
    updating: true,
    sql: () => {
      const sold = `(SELECT a.id, a.seller, MAX(b.price) AS price FROM ${BIDS_WHILE_OPEN} GROUP BY a.id, a.seller) sold`;
      return `SELECT seller, AVG(CAST(price AS DOUBLE)) AS mean FROM ${top(sold, 'seller', 'id DESC', 10)} GROUP BY seller`;
    },
  },
  'q7, highest bid': {
    sql: ({ tumble }) =>
      `SELECT window_end, auction, bidder, price, extra FROM ${best(tumble('bid', 10), 'price DESC, bidder, auction')}`,
  },
  'q8, new sellers': {
    sql: ({ tumble }) => `SELECT p.id, p.name, p.window_start
      FROM (SELECT id, name, window_start, window_end FROM ${tumble('person', 10)} GROUP BY id, name, window_start, window_end) p
      JOIN (SELECT seller, window_start, window_end FROM ${tumble('auction', 10)} GROUP BY seller, window_start, window_end) a
      ON p.id = a.seller AND p.window_start = a.window_start AND p.window_end = a.window_end`,
  },
  'q9, winning price': {
    updating: true,
    sql: () =>
      `SELECT a.id, a.item, a.seller, MAX(b.price) AS price FROM ${BIDS_WHILE_OPEN} GROUP BY a.id, a.item, a.seller`,
  },
  'q10, log to folders': {
    partitionBy: ['dt', 'hm'],
    sql: ({ format }) =>
      `SELECT auction, bidder, price, ts, extra, ${format('ts', 'day')} AS dt, ${format('ts', 'minute')} AS hm FROM bid`,
  },
  'q11, sessions': {
    sql: ({ session }) =>
      `SELECT bidder, window_start, COUNT(*) AS bids FROM ${session('bid', 'bidder', 10)} GROUP BY bidder, window_start, window_end`,
  },
  'q12, processing-time windows': {
    sql: ({ byClock }) =>
      `SELECT bidder, COUNT(*) AS bids, window_start, window_end FROM ${byClock('bid', 10)} GROUP BY bidder, window_start, window_end`,
    check: `SELECT count(*) FROM (SELECT bidder, sum(bids) AS bids FROM ours GROUP BY 1) counted
      FULL JOIN (SELECT column1 AS bidder, count(*) AS bids FROM bid GROUP BY 1) given USING (bidder) WHERE counted.bids IS DISTINCT FROM given.bids`,
  },
  'q13, join to a table': {
    sql: () => 'SELECT auction, bidder, price, label FROM bid JOIN side ON MOD(auction, 10000) = side.id',
  },
  'q14, calculate': {
    sql: () => `SELECT auction, bidder, 0.908E0 * price AS euros, ts, extra, CHAR_LENGTH(extra) - CHAR_LENGTH(REPLACE(extra, 'c', '')) AS letters,
      CASE WHEN HOUR(ts) BETWEEN 8 AND 18 THEN 'day' WHEN HOUR(ts) <= 6 OR HOUR(ts) >= 20 THEN 'night' ELSE 'other' END AS time_of_day
      FROM bid WHERE 0.908E0 * price > 1000000 AND 0.908E0 * price < 50000000`,
  },
  'q15, statistics by day': {
    updating: true,
    sql: () => `SELECT ${DAY} AS bid_day, ${BID_STATISTICS} FROM bid GROUP BY ${DAY}`,
  },
  'q16, statistics by channel': {
    updating: true,
    sql: () => `SELECT channel, ${DAY} AS bid_day, ${BID_STATISTICS} FROM bid GROUP BY channel, ${DAY}`,
  },
  'q17, statistics by auction': {
    updating: true,
    sql: () => `SELECT auction, ${DAY} AS bid_day, ${byBand('bids', 'COUNT(*)')}, MIN(price) AS lowest, MAX(price) AS highest,
      AVG(CAST(price AS DOUBLE)) AS mean, SUM(price) AS total FROM bid GROUP BY auction, ${DAY}`,
  },
  'q18, last bid': {
    updating: true,
    sql: () => `SELECT ${BID} FROM ${top('bid', 'bidder, auction', 'ts DESC', 1)}`,
  },
  'q19, top ten bids': {
    updating: true,
    sql: () => `SELECT ${BID}, place FROM ${top('bid', 'auction', 'price DESC, ts', 10)}`,
  },
  'q20, bids with their auction': {
    sql: () => `SELECT auction, bidder, price, channel, url, b.ts, b.extra,
      item, description, initial_bid, reserve, a.ts AS opened, expires, seller, category, a.extra AS auction_extra
      FROM bid b JOIN auction a ON b.auction = a.id WHERE a.category = 10`,
  },
  'q21, channel id': {
    sql: () => `SELECT auction, bidder, price, channel,
      CASE LOWER(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
        ELSE REGEXP_EXTRACT(url, '(&|^)channel_id=([^&]*)', 2) END AS channel_id FROM bid`,
  },
  'q22, URL folders': {
    sql: ({ part }) =>
      `SELECT auction, bidder, price, channel, ${[3, 4, 5].map((n) => `${part('url', '/', n)} AS folder${n}`)} FROM bid`,
  },
};
