import { once } from '../core/once.ts';
import { hasRoomForThreads } from './limits.ts';

const LIBUV_DEFAULT = 4;
const WIDE = 64;

let isOurs = false;

/** For a program of ours. The library leaves its host's pool as it is. */
export function claimThreadPool(): void {
  isOurs = true;
}

/** libuv reads the size once, as the pool is first used, so call this before any look-up of a name too. */
export const sizeThreadPool = once((): number => {
  if (isOurs && !process.env.UV_THREADPOOL_SIZE && hasRoomForThreads(WIDE)) process.env.UV_THREADPOOL_SIZE = `${WIDE}`;
  return Number(process.env.UV_THREADPOOL_SIZE) || LIBUV_DEFAULT;
});
