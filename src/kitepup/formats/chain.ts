import type * as v from 'valibot';
import type { ByteString } from '../../engine/core/bytes.ts';
import { encode, PackageError, sha256Of, Text } from './document.ts';

/** What each entry of a log has: the time, and the hash of the entry before. */
export const LINK = { previous: Text, at: Text };
type Link = v.InferOutput<v.ObjectSchema<typeof LINK, undefined>>;

/** The hash of the last entry, which stands for them all. */
export const headOf = (log: readonly Link[]): string => (log.length > 0 ? sha256Of(encode(log.at(-1))) : '');

export const nextLink = (log: readonly Link[]): Link => ({ previous: headOf(log), at: new Date().toISOString() });

export function checkChain(log: readonly Link[], head: string, title: ByteString): void {
  const broken = log.findIndex((entry, index) => headOf([entry]) !== (log[index + 1]?.previous ?? head));
  if (broken >= 0 || (log[0]?.previous ?? head) !== '') {
    throw new PackageError(`${title} has been altered: its chain of hashes breaks at entry ${Math.max(broken, 0) + 1}`);
  }
}
