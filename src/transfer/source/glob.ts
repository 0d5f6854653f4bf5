import type { ByteString } from '../../core/bytes.ts';
import { UsageError } from '../../core/errors.ts';
import { joinPath } from '../../core/path.ts';
import { compileWildcard, hasWildcard } from '../../filter/wildcard.ts';
import { tolerating } from '../../storage/error.ts';
import type { Paths } from '../paths.ts';

const MAX_MATCHES = 1_000_000;

/** Expands wildcards as a shell would, for arguments that met none. A pattern that matches nothing stays as it is. */
export function expandGlob(pattern: ByteString, paths: Paths): ByteString[] {
  if (!hasWildcard(pattern)) return [pattern];
  let found: ByteString[] = [pattern.startsWith('/') ? '/' : ''];
  const parts = pattern.split('/').filter((part) => part !== '');
  for (const part of parts) {
    found = found.flatMap((directory) => matchesIn(directory, part, paths).map((name) => joinPath(directory, name)));
    if (found.length > MAX_MATCHES) throw new UsageError(`${pattern} matches more than ${MAX_MATCHES} names`);
  }
  if (pattern.endsWith('/')) found = found.filter((path) => namesIn(path, paths)).map((path) => `${path}/`);
  return found.length > 0 ? found : [pattern];
}

function matchesIn(directory: ByteString, part: ByteString, paths: Paths): ByteString[] {
  if (part === '.' || part === '..') return [part];
  if (!hasWildcard(part)) {
    const literal = part.replace(/\\(.)/gs, '$1');
    const stat = () => paths.source.at(paths.home, joinPath(directory, '.'), (parent) => parent.stat(literal));
    return tolerating(stat) ? [literal] : [];
  }
  const matches = compileWildcard(part);
  const isVisible = (name: ByteString) => !paths.hidesRoute(paths.anchor(joinPath(directory, name)), false);
  return (namesIn(directory, paths) ?? [])
    .filter((name) => (!name.startsWith('.') || part.startsWith('.')) && matches(name) && isVisible(name))
    .sort();
}

function namesIn(directory: ByteString, paths: Paths): ByteString[] | undefined {
  return tolerating(() => paths.source.at(paths.home, joinPath(directory, '.'), (opened) => opened.list()));
}
