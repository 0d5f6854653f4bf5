import type { ByteString } from '../core/bytes.ts';
import { foldedKey } from '../core/folding.ts';
import { groupBy } from '../core/group-by.ts';
import { once } from '../core/once.ts';
import { tolerating, UNSTORABLE } from './error.ts';
import type { Directory, Stat } from './storage.ts';

/** Inode numbers would not do: a FUSE file system may give each spelling its own. */
const looksAlike = (a: Stat, b: Stat | undefined) => a.mode === b?.mode && a.size === b.size && a.mtime === b.mtime;

/** A directory's listing, which can tell under what spelling the disk keeps a name. */
export class StoredNames {
  private readonly exact: ReadonlySet<ByteString>;
  private readonly byKey = once(() => groupBy(this.exact, foldedKey));

  constructor(
    private readonly reach: () => Pick<Directory, 'stat'>,
    listing: readonly ByteString[],
  ) {
    this.exact = new Set(listing);
  }

  has(name: ByteString): boolean {
    return this.exact.has(name);
  }

  /** What the name leads to: nothing, one stored name or, where they cannot be told apart, several. */
  find(name: ByteString): readonly ByteString[] {
    if (this.exact.has(name)) return [name];
    const candidates = this.byKey().get(foldedKey(name));
    const found = candidates && this.stat(name);
    if (!found) return [];
    const alike = candidates.length > 1 ? candidates.filter((each) => looksAlike(found, this.stat(each))) : [];
    return alike.length > 0 ? alike : candidates;
  }

  stat(name: ByteString): Stat | undefined {
    return tolerating(() => this.reach().stat(name), 'ENOENT', ...UNSTORABLE);
  }
}

/** The names of a directory's listing that none of `wanted` leads to, in its own spelling or another. */
export function unwantedNames(
  reach: () => Directory,
  listing: readonly ByteString[],
  wanted: ReadonlySet<ByteString>,
): ByteString[] {
  const others = listing.filter((name) => !wanted.has(name));
  if (others.length === 0 || listing.length - others.length === wanted.size) return others;
  const stored = new StoredNames(reach, listing);
  const reached = new Set([...wanted].flatMap((name) => (stored.has(name) ? [] : stored.find(name))));
  return others.filter((name) => !reached.has(name));
}
