import { setMaxListeners } from 'node:events';
import { expect, test, vi } from 'vitest';
import { untilAborted } from '../../../src/engine/core/abort.ts';

test('any number of calls may wait on one signal without a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning');
  const { signal } = new AbortController();
  // As on Node 20.
  setMaxListeners(10, signal);
  const numbers = [...Array(20).keys()];
  expect(await Promise.all(numbers.map((each) => untilAborted(each, signal)))).toEqual(numbers);
  expect(warn).not.toHaveBeenCalled();
});
