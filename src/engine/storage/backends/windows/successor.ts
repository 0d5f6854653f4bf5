// On Windows a new file inherits its directory's ACL, which may let in more people than that of the file it replaces.
import type { ByteString } from '../../../core/bytes.ts';
import { isRegular } from '../../../core/mode.ts';
import { childPath, splitPath } from '../../../core/path.ts';
import { parseWindowsPath } from '../../../core/windows.ts';
import { createWithDescriptor, type Failure, readDescriptor } from '../../../sys/windows/security.ts';
import { bestEffort, type ErrorCode, StorageError } from '../../error.ts';
import type { Location } from '../../resolver.ts';
import type { File } from '../../storage.ts';
import { patiently } from './calls.ts';
import { WindowsDirectory } from './directory.ts';
import { WindowsFile } from './file.ts';
import { isReadOnly } from './metadata.ts';
import { nativePath } from './names.ts';

/** "Incorrect function" and "not supported": the answers of a file system without ACLs. */
const WITHOUT_ACLS = [1, 50];
const CODES: Partial<Record<number, ErrorCode>> = {
  2: 'ENOENT',
  3: 'ENOENT',
  5: 'EACCES',
  80: 'EEXIST',
  112: 'ENOSPC',
};

export const pathOf = ({ directory, name }: Location) => nativePath(childPath(directory.path, name));

/** See `Limits.createInPlaceOf`. */
export function createInPlaceOf(place: Location, mode: number, model: Location): File {
  const old = model.directory.stat(model.name);
  if (!old || !isRegular(old.mode)) {
    const isBeside = model.directory.path === place.directory.path;
    return createWith(place, mode, isBeside ? undefined : inheritedIn(model, place.name));
  }
  // wine derives the ACL from the read-only attribute, so the two files can be compared only while they agree in that.
  const file = createWith(place, old.mode, descriptorOf(model));
  try {
    file.setMode(mode);
    return file;
  } catch (error) {
    file.close();
    bestEffort(() => place.directory.removeFile(place.name));
    throw error;
  }
}

/** The same, for a caller that opens the new file itself. Both paths are whole, and as Windows writes them. */
export function createEmptyBeside(model: ByteString, path: ByteString): void {
  const [parent, name] = splitPath(parseWindowsPath(model));
  const directory = new WindowsDirectory(parent);
  createInPlaceOf({ directory, name: splitPath(parseWindowsPath(path))[1] }, 0o644, { directory, name }).close();
}

/** Most files are born with the descriptor that is wanted, and are made only once. */
function createWith(place: Location, mode: number, wanted: Buffer | undefined): File {
  const file = place.directory.createFile(place.name, mode);
  const born = wanted && readDescriptor(pathOf(place));
  if (!wanted || (Buffer.isBuffer(born) && born.equals(wanted))) return file;
  file.close();
  place.directory.removeFile(place.name);
  // The name is refused for as long as a virus scanner holds the file that was removed.
  return patiently(() => {
    const created = createWithDescriptor(pathOf(place), wanted, isReadOnly(mode));
    if (typeof created !== 'number') throw errorOf(created, "The old file's ACL cannot be kept");
    return new WindowsFile(pathOf(place), created);
  }, 'EACCES');
}

function inheritedIn({ directory }: Location, name: ByteString): Buffer | undefined {
  directory.createFile(name, 0o600).close();
  try {
    return descriptorOf({ directory, name });
  } finally {
    directory.removeFile(name);
  }
}

function descriptorOf(location: Location): Buffer | undefined {
  const answer = readDescriptor(pathOf(location));
  if (Buffer.isBuffer(answer)) return answer;
  if (WITHOUT_ACLS.includes(answer.error)) return undefined;
  throw errorOf(answer, "The old file's ACL cannot be read");
}

export function errorOf({ error }: Failure, description: string): StorageError {
  const reason = error === 0 ? 'without the FFI' : `(Windows error ${error})`;
  return new StorageError(CODES[error] ?? 'EIO', undefined, `${description} ${reason}`);
}
