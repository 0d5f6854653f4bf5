import type { ByteString } from '../../../core/bytes.ts';
import { bestEffort, bestEffortSoon, failedWith } from '../../../storage/error.ts';
import type { Eventually, Io } from '../../../storage/io.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Directory } from '../../../storage/storage.ts';

const MAX_NAME = 255;
const SUFFIX_LENGTH = 6;
/** Small integers, which are quick to write out. */
const SUFFIXES = { first: 32 ** (SUFFIX_LENGTH - 1), count: 31 * 32 ** (SUFFIX_LENGTH - 1) } as const;
const MAX_ATTEMPTS = 100;

/** A hidden name that resembles `name`, and is all but sure to be free. */
export function temporaryNameFor(name: ByteString, suffix = randomSuffix()): ByteString {
  return `${stemOf(name)}.${suffix}`;
}

export const randomSuffix = (): string => (SUFFIXES.first + Math.floor(Math.random() * SUFFIXES.count)).toString(32);

const isWorthAnotherName = (error: unknown, attempt: number) => attempt < MAX_ATTEMPTS && failedWith(error, 'EEXIST');

/** Has `make` create something under a free name of that kind, and returns both. */
export function makeTemporary<T>(name: ByteString, make: (temporaryName: ByteString) => T): [ByteString, T] {
  for (let attempt = 1; ; attempt++) {
    const temporaryName = temporaryNameFor(name);
    try {
      return [temporaryName, make(temporaryName)];
    } catch (error) {
      if (!isWorthAnotherName(error, attempt)) throw error;
    }
  }
}

/** The same, for a `make` that may wait. */
export async function makeTemporarySoon<T>(
  name: ByteString,
  make: (temporaryName: ByteString) => Eventually<T>,
): Promise<[ByteString, T]> {
  for (let attempt = 1; ; attempt++) {
    const temporaryName = temporaryNameFor(name);
    try {
      return [temporaryName, await make(temporaryName)];
    } catch (error) {
      if (!isWorthAnotherName(error, attempt)) throw error;
    }
  }
}

/** Puts what `make` creates in place of `name` in one step, so that the name is never absent. */
export function replaceAtomically(directory: Directory, name: ByteString, make: (temporaryName: ByteString) => void) {
  const [temporaryName] = makeTemporary(name, make);
  try {
    directory.rename(temporaryName, directory, name);
  } finally {
    // Renaming one link of a file onto another succeeds and leaves both.
    bestEffort(() => directory.removeFile(temporaryName));
  }
}

/** The same, for a job. */
export async function replaceAtomicallySoon(
  io: Io,
  locate: () => Location,
  make: (temporary: Location) => Eventually<void>,
) {
  const { name } = locate();
  const [temporaryName] = await makeTemporarySoon(name, (each) => make({ directory: locate().directory, name: each }));
  try {
    const { directory } = locate();
    await io.rename(directory, temporaryName, directory, name);
  } finally {
    await bestEffortSoon(() => io.removeFile(locate().directory, temporaryName));
  }
}

function stemOf(name: ByteString): ByteString {
  const hidden = name.startsWith('.') ? name : `.${name}`;
  const room = MAX_NAME - SUFFIX_LENGTH - 1;
  // Some file systems refuse a name that ends in half a UTF-8 character.
  return hidden.length <= room ? hidden : hidden.slice(0, room).replace(/[\xc0-\xff][\x80-\xbf]{0,3}$/, '');
}
