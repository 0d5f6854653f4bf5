import { expect, test, vi } from 'vitest';
import { closing } from '../../../src/engine/core/closing.ts';

const fail = () => {
  throw new Error('no');
};

test('a handle is closed once, whether its use succeeds or fails', () => {
  const handle = { close: vi.fn() };
  expect(closing(handle, (same) => same)).toBe(handle);
  expect(() => closing(handle, fail)).toThrow('no');
  expect(handle.close).toHaveBeenCalledTimes(2);
});

test('a handle stays open until a use that waits has settled', async () => {
  const handle = { close: vi.fn() };
  const uses = [closing(handle, async () => 1), closing(handle, async () => fail())];
  expect(handle.close).not.toHaveBeenCalled();
  expect(await Promise.allSettled(uses)).toMatchObject([{ value: 1 }, { reason: { message: 'no' } }]);
  expect(handle.close).toHaveBeenCalledTimes(2);
});
