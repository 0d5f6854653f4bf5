import type { ByteString } from '../../core/bytes.ts';
import { editDistance } from '../../core/distance.ts';
import type { Entry } from '../../core/entry.ts';
import { isRegular } from '../../core/mode.ts';
import { tolerating } from '../../storage/error.ts';
import type { Directory, Stat } from '../../storage/storage.ts';
import { hasSameTime } from './decide.ts';

/** Names further apart than this are not taken for versions of one file. */
const MAX_DISTANCE = 25;
/** A different suffix suggests different content, so each edit in it counts this much more. */
const SUFFIX_WEIGHT = 10;

/** A file that --fuzzy may use as a basis. */
export interface Candidate {
  readonly name: ByteString;
  readonly stat: Stat;
  /** 0 for the destination, then the alternate directories from 1. */
  readonly source: number;
}

export function candidatesIn(directory: Directory | undefined, source: number): Candidate[] {
  const names = tolerating(() => directory?.list().sort()) ?? [];
  return names.flatMap((name) => {
    const stat = tolerating(() => directory?.stat(name));
    return stat && isRegular(stat.mode) && stat.size > 0 ? [{ name, stat, source }] : [];
  });
}

/** A file of the same size and time, or failing that the one with the closest name. */
export function closestCandidate(
  entry: Entry,
  candidates: readonly Candidate[],
  window: number,
): Candidate | undefined {
  const twin = candidates.find(({ stat }) => stat.size === entry.size && hasSameTime(entry, stat, window));
  if (twin) return twin;
  let closest: Candidate | undefined;
  let limit = MAX_DISTANCE;
  for (const candidate of candidates) {
    if (Math.abs(candidate.name.length - entry.name.length) > limit) continue;
    const suffixDistance = editDistance(suffixOf(candidate.name), suffixOf(entry.name));
    const distance = editDistance(candidate.name, entry.name) + SUFFIX_WEIGHT * suffixDistance;
    if (distance > limit) continue;
    closest = candidate;
    limit = distance;
  }
  return closest;
}

/** The last extension that says what a file holds, passing over backup marks and version numbers. */
function suffixOf(name: ByteString): ByteString {
  const extensions = name
    .replace(/^\.+|~$/g, '')
    .split('.')
    .slice(1);
  return extensions.findLast((extension) => !/^(bak|old|orig|\d+)$/.test(extension)) ?? '';
}
