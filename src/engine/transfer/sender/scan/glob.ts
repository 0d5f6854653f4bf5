import type { ByteString } from '../../../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../../../core/errors.ts';
import { joinPath } from '../../../core/path.ts';
import { compileWildcard, hasWildcard } from '../../../filter/wildcard.ts';
import { failedWith } from '../../../storage/error.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { Paths } from '../../paths.ts';

const MAX_MATCHES = 1_000_000;

/**
 * Expands wildcards, for arguments that met no shell. A pattern that matches nothing stays as it is. To rsync a
 * wildcard matches a leading dot too; to a shell it does not.
 */
export function expandGlob(pattern: ByteString, paths: Paths, like: 'rsync' | 'shell'): ByteString[] {
  if (!hasWildcard(pattern)) return [pattern];
  let found: ByteString[] = [pattern.startsWith('/') ? '/' : ''];
  const parts = pattern.split('/').filter((part) => part !== '');
  for (const part of parts) {
    const isWanted = (name: ByteString) => like === 'rsync' || !name.startsWith('.') || /^\\?\./.test(part);
    found = found.flatMap((directory) =>
      matchesIn(directory, part, paths)
        .filter(isWanted)
        .map((name) => joinPath(directory, name)),
    );
    if (found.length > MAX_MATCHES) throw new UsageError(`${pattern} matches more than ${MAX_MATCHES} names`);
  }
  if (pattern.endsWith('/')) found = found.filter((path) => isDirectoryAt(path, paths)).map((path) => `${path}/`);
  return found.length > 0 ? found : [pattern];
}

function matchesIn(directory: ByteString, part: ByteString, paths: Paths): ByteString[] {
  if (part === '.' || part === '..') return [part];
  if (!hasWildcard(part)) {
    const literal = part.replace(/\\(.)/gs, '$1');
    return lookIn(directory, paths, (parent) => parent.stat(literal)) ? [literal] : [];
  }
  const matches = compileWildcard(part);
  const isHidden = (path: ByteString) => {
    const [asFile, asDirectory] = [false, true].map((isDir) => paths.hidesRoute(paths.anchor(path), isDir));
    // The disk is asked only where the kind decides.
    return asFile !== asDirectory && isDirectoryAt(path, paths) ? asDirectory : asFile;
  };
  return (lookIn(directory, paths, (parent) => parent.list()) ?? [])
    .filter((name) => matches(name) && !isHidden(joinPath(directory, name)))
    .sort();
}

function isDirectoryAt(path: ByteString, paths: Paths): boolean {
  return lookIn(path, paths, () => true) ?? false;
}

/** As in a shell, a wildcard matches nothing in a directory that is closed to the user. */
function lookIn<T>(path: ByteString, paths: Paths, look: (directory: Directory) => T): T | undefined {
  try {
    return paths.source.ifOpen(paths.home, path, look);
  } catch (error) {
    if (!failedWith(error)) throw error;
    const cause = `${error.description} (${error.errno})`;
    throw new SyncError(Exit.fileSelection, `cannot match a wildcard in ${paths.quote(paths.anchor(path))}: ${cause}`);
  }
}
