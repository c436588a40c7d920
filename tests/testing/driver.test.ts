import { expect, test } from 'vitest';
import { driveSql, events } from '../support/driver.js';

test('a partition or a source that is not there is refused', async () => {
  await expect(driveSql('FROM e', {}, { partitions: { f: 2 } })).rejects.toThrow('partitions: no source "f"');
  const driver = await driveSql('FROM e');
  for (const partition of [-1, 0.5])
    expect(() => driver.queue('e', events('10:00'), partition)).toThrow('numbered from 0');
});
