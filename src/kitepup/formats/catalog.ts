import * as v from 'valibot';
import { checkChain, headOf, LINK, nextLink } from './chain.ts';
import { decode, encode, FORMAT, Name, PackageError, Pointer, Requirement, Text, Version } from './document.ts';

/** The repository's one TUF target. */
export const CATALOG_TARGET = 'catalog.json';

const SIGNED_LINK = { ...LINK, key: Text };

export const PackageRelease = v.object({
  ...SIGNED_LINK,
  action: v.literal('publish'),
  name: Name,
  version: Version,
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

export const labelOf = ({ name, version }: Pick<PackageRelease, 'name' | 'version'>): string => `${name}@${version}`;

/** The publish log, and what it comes to: the releases on offer, and the profiles. */
export class Catalog {
  readonly log: CatalogEntry[] = [];
  readonly releases = new Map<string, PackageRelease>();
  readonly profiles = new Map<string, Profile>();

  static decode(bytes: Buffer): Catalog {
    const { log, head } = decode(bytes, v.object({ head: Text, log: v.array(Entry) }), 'the catalog');
    checkChain(log, head, 'the publish log');
    const catalog = new Catalog();
    for (const entry of log) catalog.take(entry);
    return catalog;
  }

  encode(): Buffer {
    return encode({ format: FORMAT, head: headOf(this.log), log: this.log });
  }

  add(entry: UnsignedEntry, key: string): void {
    this.take({ ...nextLink(this.log), key, ...entry });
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

  private take(entry: CatalogEntry): void {
    this.log.push(entry);
    if (entry.action === 'publish') this.releases.set(labelOf(entry), entry);
    else if (entry.action === 'withdraw') this.releases.delete(labelOf(entry));
    else if (entry.action === 'profile') this.profiles.set(entry.name, entry);
  }
}
