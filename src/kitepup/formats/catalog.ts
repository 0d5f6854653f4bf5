import * as v from 'valibot';
import { addTo } from '../../engine/core/group-by.ts';
import { checkChain, headOf, LINK, nextLink } from './chain.ts';
import { decode, encodeDocument, Name, PackageError, Pointer, Requirement, Text, Version } from './document.ts';
import { compareVersions } from './versions.ts';

/** The repository's one TUF target. */
export const CATALOG_TARGET = 'catalog.json';

const SIGNED_LINK = { ...LINK, key: Text };

export const PackageRelease = v.object({
  ...SIGNED_LINK,
  action: v.literal('publish'),
  name: Name,
  version: Version,
  scheme: v.optional(v.literal('debian')),
  manifest: Pointer,
  requires: v.array(Requirement),
  conflicts: v.array(Requirement),
});
export type PackageRelease = v.InferOutput<typeof PackageRelease>;

const Profile = v.object({
  ...SIGNED_LINK,
  action: v.literal('profile'),
  name: Name,
  inherits: v.array(Name),
  packages: v.array(Requirement),
  without: v.array(Name),
});
type Profile = v.InferOutput<typeof Profile>;

const Entry = v.variant('action', [
  PackageRelease,
  Profile,
  v.object({ ...SIGNED_LINK, action: v.literal('withdraw'), name: Name, version: Version }),
  v.object({ ...SIGNED_LINK, action: v.literal('rotate'), name: Name }),
]);
export type CatalogEntry = v.InferOutput<typeof Entry>;
export type UnsignedEntry<Each = CatalogEntry> = Each extends unknown ? Omit<Each, keyof typeof SIGNED_LINK> : never;

/** In format 1, an entry with a version or range that is not semantic has its true fields under `actual`. */
type StoredEntry = CatalogEntry & { readonly actual?: Partial<CatalogEntry> };

export const labelOf = ({ name, version }: Pick<PackageRelease, 'name' | 'version'>): string => `${name}@${version}`;

/** The publish log, and what it comes to: the releases on offer, and the profiles. */
export class Catalog {
  /** As it is stored and hashed. */
  readonly log: StoredEntry[] = [];
  /** As it is meant. */
  readonly entries: CatalogEntry[] = [];
  readonly releases = new Map<string, PackageRelease>();
  readonly profiles = new Map<string, Profile>();
  private readonly byName = new Map<string, PackageRelease[]>();

  static decode(bytes: Buffer): Catalog {
    const { log, head } = decode(bytes, v.object({ head: Text, log: v.array(Entry) }), 'the catalog');
    checkChain(log, head, 'the publish log');
    const catalog = new Catalog();
    for (const [index, stored] of (log as StoredEntry[]).entries()) {
      if (stored.actual !== undefined && !v.is(Entry, { ...stored, ...stored.actual }))
        throw new PackageError(`the catalog: entry ${index + 1} cannot be read`);
      catalog.take(stored);
    }
    return catalog;
  }

  encode(): Buffer {
    return encodeDocument({ head: headOf(this.log), log: this.log });
  }

  add(entry: UnsignedEntry, key: string): void {
    this.take({ ...nextLink(this.log), key, ...entry });
  }

  /** The versions of a package that are on offer, the newest first. */
  versionsOf(name: string): PackageRelease[] {
    const offered = this.byName.get(name)?.filter((release) => this.releases.get(labelOf(release)) === release);
    return offered?.sort((a, b) => compareVersions(b, a)) ?? [];
  }

  /** A profile's own requirements win over those that it inherits, and a later parent's over an earlier one's. */
  requirementsOf(name: string): Requirement[] {
    const known = new Map<string, Requirement[]>();
    const visit = (each: string, heirs: readonly string[]): Requirement[] => {
      const profile = this.profiles.get(each);
      if (!profile) throw new PackageError(`there is no profile "${each}"`);
      if (heirs.includes(each)) throw new PackageError(`the profile "${each}" inherits from itself`);
      const inherited = profile.inherits.flatMap((parent) => known.get(parent) ?? visit(parent, [...heirs, each]));
      const kept = inherited.filter((wanted) => !profile.without.includes(wanted.name));
      const wishes = [...new Map([...kept, ...profile.packages].map((wanted) => [wanted.name, wanted])).values()];
      known.set(each, wishes);
      return wishes;
    };
    return visit(name, []);
  }

  private take(stored: StoredEntry): void {
    const { actual, ...fields } = stored;
    const entry = { ...fields, ...actual } as CatalogEntry;
    this.log.push(stored);
    this.entries.push(entry);
    if (entry.action === 'publish') {
      this.releases.set(labelOf(entry), entry);
      addTo(this.byName, entry.name, entry);
    } else if (entry.action === 'withdraw') this.releases.delete(labelOf(entry));
    else if (entry.action === 'profile') this.profiles.set(entry.name, entry);
  }
}
