// From a path as a user spells it to the path that it has in a transfer.

import type { ByteString } from '../engine/core/bytes.ts';
import { childPath, clampPath, isWithin, joinPath, partsOf, splitPath } from '../engine/core/path.ts';
import type { Route } from '../engine/ends/route.ts';
import { parseLocation } from '../engine/options/location.ts';
import type { Setup } from '../engine/session/setup.ts';
import { parseSourceArgument } from '../engine/transfer/sender/scan/argument.ts';

/** What `asked` may mean, the likeliest first: a path in a source or the destination, or one as -v prints it. */
export function transferPathsOf(
  asked: ByteString,
  { from, to, remote, sources, destination }: Route,
  end: Setup,
): ByteString[] {
  const named = sources.map((source) => parseSourceArgument(source, end.settings.relative));
  const sides = [
    { isHere: from.isHere, tops: named.map(({ base }) => base) },
    { isHere: to.isHere, tops: destination === undefined ? [] : [destination] },
  ];
  const location = remote && parseLocation(asked);
  const far = sides.flatMap(({ isHere, tops }) => (isHere ? [] : tops));
  const near = sides.flatMap(({ isHere, tops }) => (isHere ? tops : []));
  const localTops = near.flatMap((top) => absoluteForms(top, end));
  const local = absoluteForms(asked, end).flatMap((path) => below(path, localTops));
  const isPrinted = !asked.startsWith('/') && !`/${asked}/`.includes('/../');
  const paths = [...(location ? belowRemote(location.path, far) : []), ...local, ...belowRemote(asked, far)];
  // A lone file may be given its new name as the destination.
  const lone = named.length === 1 && paths.includes('') ? (named[0]?.parts.join('/') ?? '') : '';
  const all = [...paths, ...(lone ? [lone] : []), ...(isPrinted ? [clampPath(asked)] : [])];
  return [...new Set(all.map((path) => path || '.'))];
}

/** What is left of the path below each top that holds it, the nearest first. */
function below(path: ByteString, tops: readonly ByteString[]): ByteString[] {
  const rests = tops.filter((top) => isWithin(path, top)).map((top) => clampPath(path.slice(top.length)));
  return rests.sort((a, b) => a.length - b.length);
}

/** The other machine's home is not known, so where only one of two paths starts from it, the longest overlap serves. */
function belowRemote(path: ByteString, tops: readonly ByteString[]): ByteString[] {
  const plain = (text: ByteString) => `/${clampPath(text.replace(/^~(?=\/|$)/, ''))}`;
  const tails = (text: ByteString) => partsOf(plain(text)).map((_, at, parts) => `/${parts.slice(at).join('/')}`);
  return tops.flatMap((top) => {
    if (top.startsWith('/') === path.startsWith('/')) return below(plain(path), [plain(top)]);
    return top.startsWith('/')
      ? below(plain(path), tails(top))
      : tails(path).flatMap((tail) => below(tail, [plain(top)]));
  });
}

/** With the symlinks on the way to it followed, as it is written, and with all of them followed. */
function absoluteForms(path: ByteString, end: Setup): ByteString[] {
  const real = (whole: ByteString): ByteString => end.realDirectory(whole) ?? inRealParent(whole);
  const inRealParent = (whole: ByteString): ByteString => {
    const [parent, name] = splitPath(whole);
    return parent === whole ? whole : childPath(real(parent), name);
  };
  const absolute = `/${partsOf(path.startsWith('/') ? path : joinPath(end.paths.home.path, path)).join('/')}`;
  return [inRealParent(absolute), `/${clampPath(absolute)}`, real(absolute)];
}
