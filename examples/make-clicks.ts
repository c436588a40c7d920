// Writes a made-up click log: a week of clicks by 300 users on 50 campaigns, in time order.
import { Session } from 'freshet';
import { paths } from './arguments.js';

const [path] = paths('clicks.csv');
await new Session()
  .range(20_160)
  .selectExpr(
    `TIMESTAMP '2015-04-27' + to_seconds(30 * id) AS "click.at"`,
    // Users come in visits: for ten minutes at a time, the same few are clicking.
    `printf('user%06d', hash(id // 20 * 4 + hash(id) % 4) % 300) AS "user.id"`,
    `printf('Campaign%03d', 1 + hash(-id) % 50) AS "campaign.id"`,
  )
  .write.csv(path, { mode: 'overwrite' });
