import type { ByteString } from '../../../core/bytes.ts';
import { failedWith, tolerating } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';

const MAX_NAME = 255;
const SUFFIX_LENGTH = 6;
const SUFFIXES = 36 ** SUFFIX_LENGTH;
const MAX_ATTEMPTS = 100;

/** Has `make` create something under a free hidden name that resembles `name`, and returns both. */
export function makeTemporary<T>(name: ByteString, make: (temporaryName: ByteString) => T): [ByteString, T] {
  const stem = stemOf(name);
  for (let attempt = 1; ; attempt++) {
    const suffix = Math.floor(Math.random() * SUFFIXES).toString(36);
    const temporaryName = `${stem}.${suffix.padStart(SUFFIX_LENGTH, '0')}`;
    try {
      return [temporaryName, make(temporaryName)];
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !failedWith(error, 'EEXIST')) throw error;
    }
  }
}

/** Puts what `make` creates in place of `name` in one step, so that the name is never absent. */
export function replaceAtomically(
  directory: Directory,
  name: ByteString,
  make: (temporaryName: ByteString) => void,
): void {
  const [temporaryName] = makeTemporary(name, make);
  try {
    directory.rename(temporaryName, directory, name);
  } finally {
    // Renaming one link of a file onto another succeeds and leaves both.
    tolerating(() => directory.removeFile(temporaryName));
  }
}

function stemOf(name: ByteString): ByteString {
  const hidden = name.startsWith('.') ? name : `.${name}`;
  const room = MAX_NAME - SUFFIX_LENGTH - 1;
  // Some file systems refuse a name that ends in half a UTF-8 character.
  return hidden.length <= room ? hidden : hidden.slice(0, room).replace(/[\xc0-\xff][\x80-\xbf]{0,3}$/, '');
}
