import type { ByteString } from './bytes.ts';

/** The longest path, and symlink target, that a transfer carries. */
export const MAX_PATH = 4095;

/** Joins two paths, either of which may be empty. */
export function joinPath(directory: ByteString, rest: ByteString): ByteString {
  if (directory === '' || rest === '') return directory + rest;
  return directory.endsWith('/') ? directory + rest : `${directory}/${rest}`;
}

/** Splits at the last slash. The directory is empty when there is none, and `/` for a name at the root. */
export function splitPath(path: ByteString): [directory: ByteString, name: ByteString] {
  const slash = path.lastIndexOf('/');
  return [path.slice(0, slash === 0 ? 1 : Math.max(slash, 0)), path.slice(slash + 1)];
}

/** The path of the file that this would be a backup of, or a backup's backup. */
export function withoutSuffixes(path: ByteString, suffix: ByteString): ByteString {
  let end = path.length;
  while (suffix !== '' && path.endsWith(suffix, end)) end -= suffix.length;
  return path.slice(0, end);
}

/** The components that count: neither empty nor `.`. */
export function partsOf(path: ByteString): ByteString[] {
  return path.split('/').filter((part) => part !== '' && part !== '.');
}

/** The absolute path one step from `directory`, where the step may be `.` or `..`. */
export function childPath(directory: ByteString, name: ByteString): ByteString {
  if (name === '.') return directory;
  return name === '..' ? splitPath(directory)[0] : joinPath(directory, name);
}

export function isWithin(path: ByteString, directory: ByteString): boolean {
  return path === directory || path.startsWith(directory.endsWith('/') ? directory : `${directory}/`);
}

/** A relative path that cannot climb: each `..` cancels the component before it, if there is one. */
export function clampPath(path: ByteString): ByteString {
  const kept: ByteString[] = [];
  for (const part of partsOf(path)) {
    if (part === '..') kept.pop();
    else kept.push(part);
  }
  return kept.join('/');
}

/** Whether a symlink in `parent`, a directory of the transfer, could lead out of the transfer. */
export function isUnsafeLink(target: ByteString, parent: ByteString): boolean {
  if (target === '' || target.startsWith('/')) return true;
  const parts = partsOf(target);
  const climbs = parts.filter((part) => part === '..').length;
  // A `..` after a name is unsafe at any depth: the name may itself be a symlink.
  return parts.lastIndexOf('..') >= climbs || climbs > partsOf(parent).length;
}

/** A relative path, and each directory above it. */
export function lineOf(path: ByteString): ByteString[] {
  return path === '' ? [] : [path, ...lineOf(splitPath(path)[0])];
}
