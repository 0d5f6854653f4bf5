import type { ByteString } from '../../../core/bytes.ts';
import { UsageError } from '../../../core/errors.ts';
import { clampPath, lineOf, partsOf, splitPath } from '../../../core/path.ts';

/** A source path, split where the names of the transfer begin. */
export interface SourceArgument {
  /** The directory that the transfer's top stands for. */
  readonly base: ByteString;
  /** The components below it; none for the top itself. */
  readonly parts: readonly ByteString[];
  /** It ended in a slash or a dot, so it is a directory whose contents are wanted. */
  readonly wantsContents: boolean;
  /** It began with `./` under --relative, which sends the top's own attributes too. */
  readonly impliesTop: boolean;
}

export function parseSourceArgument(path: ByteString, relative: boolean): SourceArgument {
  const wantsContents = /(^|\/)\.{0,2}$/.test(path);
  if (!relative) {
    const [base, name] = wantsContents ? [path.replace(/(?<=.)\/\.?$/, ''), ''] : splitPath(path);
    return { base, parts: partsOf(name), wantsContents, impliesTop: false };
  }
  const cut = path.indexOf('/./');
  const named = cut < 0 ? path : path.slice(cut + 3);
  const parts = partsOf(named);
  if (parts.includes('..')) throw new UsageError(`found ".." dir in relative path: ${named}`);
  const base = cut > 0 ? path.slice(0, cut) : path.startsWith('/') ? '/' : '';
  return { base, parts, wantsContents, impliesTop: named.startsWith('./') && parts.length > 0 };
}

/** Makes a path relative and unable to climb, keeping the dots and the final slash that carry meaning. */
export function confineSourcePath(path: ByteString): ByteString {
  const leadingDot = path.startsWith('./') ? './' : '';
  const confined = path.split('/./').map(clampPath).join('/./').replace(/^\/+/, '');
  if (confined === '') return '.';
  return leadingDot + confined + (/\/\.{0,2}$/.test(path) && !confined.endsWith('/') ? '/' : '');
}

/** Whether two different directories feed one place in the transfer, so that a path there does not say which it is from. */
export function haveOverlap(sources: readonly SourceArgument[]): boolean {
  const bases = new Map<ByteString, ByteString>();
  for (const { base, parts } of sources) bases.set(parts.join('/'), base);
  return sources.some(({ base, parts }) =>
    [...lineOf(parts.join('/')), ''].some((path) => (bases.get(path) ?? base) !== base),
  );
}
