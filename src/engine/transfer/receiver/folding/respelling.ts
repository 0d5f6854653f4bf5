// Gives a stored file another spelling of its name. That takes two steps, since Linux does nothing when a file is renamed
// onto itself, and some servers delete the target first. The name in between tells a later run what to finish.
import type { ByteString } from '../../../core/bytes.ts';
import type { Entry } from '../../../core/entry.ts';
import { foldedKey } from '../../../core/folding.ts';
import { bestEffort, StorageError } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';

const PREFIX = '.~respelled~';
const MAX_NAME = 255;

export const nameInBetween = (name: ByteString): ByteString => PREFIX + name;

/** A name that is too long for this keeps the spelling that it has. */
export const canRespell = (name: ByteString): boolean => nameInBetween(name).length <= MAX_NAME;

export function respell(directory: Directory, from: ByteString, to: ByteString): void {
  const aside = nameInBetween(to);
  if (directory.stat(aside)) throw new StorageError('EEXIST');
  directory.rename(from, directory, aside);
  try {
    directory.rename(aside, directory, to);
  } catch (error) {
    bestEffort(() => directory.rename(aside, directory, from));
    throw error;
  }
}

/** Takes the second step for each of `entries` that an earlier run left after the first. Gives the new listing. */
export function finishRespellings(
  reach: () => Directory,
  listing: readonly ByteString[],
  entries: readonly Entry[],
  mayWrite: (entry: Entry) => boolean,
): ByteString[] {
  return listing.map((stored) => {
    if (!stored.startsWith(PREFIX) || entries.some(({ name }) => name === stored)) return stored;
    const wanted = stored.slice(PREFIX.length);
    const namesakes = entries.filter(({ name }) => foldedKey(name) === foldedKey(wanted));
    const entry = namesakes.find(({ name }) => name === wanted) ?? namesakes[0];
    if (!entry || !mayWrite(entry) || reach().stat(entry.name)) return stored;
    reach().rename(stored, reach(), entry.name);
    return entry.name;
  });
}
