// What a host keeps in its state directory.
import * as v from 'valibot';
import { PackageRelease } from '../formats/catalog.ts';
import { LINK } from '../formats/chain.ts';
import { Name, Requirement, Text, Version } from '../formats/document.ts';

export const STATE_PATH = 'var/lib/kitepup';
export const FILES = {
  source: 'source.json',
  catalog: 'catalog.json',
  installed: 'installed.json',
  kept: 'kept',
} as const;

export const SourceRecord = v.object({
  url: Text,
  options: v.array(Text),
  /** Absent when the host has opted out of signatures. */
  trusted: v.optional(v.record(v.picklist(['root.json', 'timestamp.json', 'snapshot.json', 'targets.json']), Text)),
  /** The SHA-256 of the file that --trust last named. */
  anchor: v.optional(Text),
  profile: v.optional(Name),
  allowScripts: v.boolean(),
});
export type SourceRecord = v.InferOutput<typeof SourceRecord>;

const ORIGIN = { release: PackageRelease, mirror: Text, signed: v.boolean() };

const Installed = v.object({
  ...ORIGIN,
  installedAt: Text,
  /** What a rollback returns to. */
  earlier: v.optional(v.object(ORIGIN)),
  /** The version that was rolled back, which `update` takes only if no other will do. */
  shunned: v.optional(Version),
});
export type Installed = v.InferOutput<typeof Installed>;

/** It changes in the same transaction as the files that it describes. */
export const Inventory = v.object({
  wishes: v.array(Requirement),
  packages: v.array(Installed),
  /** The directories and shared files that were made for packages, and go when the last of those does. */
  made: v.array(Text),
  head: Text,
  log: v.array(v.object({ ...LINK, action: Text, name: Name, version: Version, mirror: Text, manifest: Text })),
});
export type Inventory = v.InferOutput<typeof Inventory>;

export const EMPTY_INVENTORY: Inventory = { wishes: [], packages: [], made: [], head: '', log: [] };

/** What a host is to have. A package that does not change is the very object that the inventory have. */
export interface Goal {
  readonly wishes: readonly Requirement[];
  readonly packages: readonly Installed[];
  /** The packages whose files are to be put right, though their versions stay. */
  readonly repairs?: readonly string[];
}
