// What a host keeps in its state directory.
import * as v from 'valibot';
import { PackageRelease } from '../formats/catalog.ts';
import { LINK } from '../formats/chain.ts';
import { Count, EXTENDED_FORMAT, encode, FORMAT, Name, Requirement, Sum, Text, Version } from '../formats/document.ts';
import { SCRIPT_EVENTS } from '../formats/manifest.ts';
import { isSemanticRange, isSemanticVersion } from '../formats/versions.ts';

export const STATE_PATH = 'var/lib/kitepup';
export const FILES = {
  source: 'source.json',
  catalog: 'catalog.json',
  installed: 'installed.json',
  kept: 'kept',
} as const;

const ADDRESS = { url: Text, options: v.array(Text) };

export const SourceRecord = v.object({
  ...ADDRESS,
  /** Absent when the host has opted out of signatures. */
  trusted: v.optional(v.record(v.picklist(['root.json', 'timestamp.json', 'snapshot.json', 'targets.json']), Text)),
  /** The SHA-256 of the file that --trust last named. */
  anchor: v.optional(Text),
  profile: v.optional(Name),
  allowScripts: v.boolean(),
  report: v.optional(v.object(ADDRESS)),
  hostname: v.optional(Name),
});
export type SourceRecord = v.InferOutput<typeof SourceRecord>;

/** The first release installed no times, even where a manifest has them, and so left `withAttributes` out. */
const InstalledRelease = v.object({ ...PackageRelease.entries, withAttributes: v.optional(v.boolean()) });
export type InstalledRelease = v.InferOutput<typeof InstalledRelease>;

const ORIGIN = { release: InstalledRelease, mirror: Text, signed: v.boolean() };

const Installed = v.object({
  ...ORIGIN,
  installedAt: Text,
  /** What a rollback returns to. */
  earlier: v.optional(v.object(ORIGIN)),
  /** The version that was rolled back, which `update` takes only if no other will do. */
  shunned: v.optional(Version),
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

export function encodeInventory(inventory: Inventory): Buffer {
  const releases = inventory.packages.flatMap(({ release, earlier }) => [
    release,
    ...(earlier ? [earlier.release] : []),
  ]);
  const ranges = [...inventory.wishes, ...releases.flatMap(({ requires, conflicts }) => [...requires, ...conflicts])];
  const isExtended =
    releases.some(({ scheme }) => scheme) ||
    ranges.some(({ range }) => !isSemanticRange(range)) ||
    inventory.log.some(({ version }) => !isSemanticVersion(version));
  return encode({ ...inventory, format: isExtended ? EXTENDED_FORMAT : FORMAT });
}

/** What a host is to have. A package that does not change is the very object that the inventory have. */
export interface Goal {
  readonly wishes: readonly Requirement[];
  readonly packages: readonly Installed[];
  /** The packages whose files are to be put right, though their versions stay. */
  readonly repairs?: readonly string[];
  /** The packages that are expressly to stay, so that an earlier attempt to remove them is forgotten. */
  readonly confirmed?: readonly string[];
}
