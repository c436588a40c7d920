import { expect, test } from 'vitest';
import { newSession } from '../support/files.js';

const threadsWith = async (options) =>
  (await newSession(options).sql("SELECT current_setting('threads') AS threads").first()).threads;

test('a small memory limit gets no more threads than it has room for, unless they are asked for', async () => {
  const cores = await threadsWith({ memoryLimit: '1TB' });
  expect(await threadsWith({ memoryLimit: '20MB' })).toBe(1);
  expect(await threadsWith({ memoryLimit: '100MB' })).toBe(1);
  expect(await threadsWith({ memoryLimit: '200MB' })).toBe(Math.min(cores, 2));
  expect(await threadsWith({ memoryLimit: '100MB', threads: 3 })).toBe(3);
});
