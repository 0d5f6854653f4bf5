// What a host keeps in its state directory.
import * as v from 'valibot';
import { labelOf, PackageRelease } from '../formats/catalog.ts';
import { checkChain, LINK } from '../formats/chain.ts';
import { Count, decode, Name, Requirement, Sum, Text, Version } from '../formats/document.ts';
import { SCRIPT_EVENTS } from '../formats/manifest.ts';
import { Trust } from '../formats/metadata.ts';

export const STATE_PATH = 'var/lib/kitepup';
export const FILES = {
  source: 'source.json',
  catalog: 'catalog.json',
  installed: 'installed.json',
  kept: 'kept',
} as const;

/** A manifest's private sums are kept under its SHA-256 and this. */
export const SUMS_SUFFIX = '.sums';

const ADDRESS = { url: Text, options: v.array(Text) };

export const SourceRecord = v.object({
  ...ADDRESS,
  ...Trust.entries,
  profile: v.optional(Name),
  allowScripts: v.boolean(),
  /** It has been told --no-allow-scripts, so a script that has not run needs no attention. */
  declinesScripts: v.optional(v.boolean()),
  report: v.optional(v.object(ADDRESS)),
  hostname: v.optional(Name),
});
export type SourceRecord = v.InferOutput<typeof SourceRecord>;

const Origin = v.object({ release: PackageRelease, mirror: Text, signed: v.boolean() });
export type Origin = v.InferOutput<typeof Origin>;

const Installed = v.object({
  ...Origin.entries,
  installedAt: Text,
  /** What a rollback returns to. */
  earlier: v.optional(Origin),
});
export type Installed = v.InferOutput<typeof Installed>;

/** What the host had at a package's path. Its content is among the kept objects. */
const Original = v.object({
  path: Text,
  spec: v.object({
    mode: Count,
    uid: v.number(),
    gid: v.number(),
    major: v.optional(Count),
    minor: v.optional(Count),
    size: v.optional(Count),
    sha256: v.optional(Sum),
    target: v.optional(Text),
    xattrs: v.optional(v.record(Text, Text)),
    mtime: v.optional(v.object({ seconds: v.number(), nanos: Count })),
  }),
  /** Where a copy was put for people to find. */
  copy: v.optional(Text),
});
export type Original = v.InferOutput<typeof Original>;

const PendingScript = v.object({ name: Name, event: v.picklist(SCRIPT_EVENTS) });
export type PendingScript = v.InferOutput<typeof PendingScript>;

/** It changes in the same transaction as the files that it describes. */
export const Inventory = v.object({
  wishes: v.array(Requirement),
  packages: v.array(Installed),
  /** The releases that a rollback would need because an earlier version requires them. */
  spares: v.optional(v.array(Origin)),
  /** The releases, as NAME@VERSION, that `update` takes only if no other will do. */
  rolledBack: v.optional(v.array(Text)),
  /** It grows with each change. */
  revision: v.optional(Count),
  /** The directories and shared files that were made for packages, and go when the last of those does. */
  made: v.array(Text),
  originals: v.optional(v.array(Original)),
  /** Each is recorded before it starts, and forgotten when it has succeeded. */
  pending: v.optional(v.array(PendingScript)),
  head: Text,
  log: v.array(v.object({ ...LINK, action: Text, name: Name, version: Version, mirror: Text, manifest: Text })),
});
export type Inventory = v.InferOutput<typeof Inventory>;

export const EMPTY_INVENTORY: Inventory = { wishes: [], packages: [], made: [], head: '', log: [] };

const StoredInventory = v.object({
  ...Inventory.entries,
  packages: v.array(v.object({ ...Installed.entries, shunned: v.optional(Version) })),
});

/** Older records have the version that was rolled back as its package's `shunned`, and as its `earlier` too. */
export function decodeInventory(bytes: Buffer): Inventory {
  const stored = decode(bytes, StoredInventory, `/${STATE_PATH}/${FILES.installed}`);
  checkChain(stored.log, stored.head, 'the install log');
  const rolledBack = [...(stored.rolledBack ?? [])];
  const packages = stored.packages.map(({ shunned, ...installed }) => {
    if (shunned === undefined) return installed;
    rolledBack.push(labelOf({ name: installed.release.name, version: shunned }));
    return { ...installed, earlier: undefined };
  });
  return { ...stored, packages, rolledBack };
}

/** Every release that a rollback could return to. */
export const waysBack = ({ packages, spares = [] }: Pick<Inventory, 'packages' | 'spares'>): Origin[] => [
  ...packages.flatMap(({ earlier }) => earlier ?? []),
  ...spares,
];

export const originOf = ({ release, mirror, signed }: Origin): Origin => ({ release, mirror, signed });

/** What a host is to have. A package that does not change is the very object that the inventory has. */
export interface Goal {
  readonly wishes: readonly Requirement[];
  readonly packages: readonly Installed[];
  /** The releases that are being left because they are bad. */
  readonly rejected?: readonly PackageRelease[];
  /** The packages whose files are to be put right, though their versions stay. */
  readonly repairs?: readonly string[];
  /** The packages that are expressly to stay, so that an earlier attempt to remove them is forgotten. */
  readonly confirmed?: readonly string[];
}
