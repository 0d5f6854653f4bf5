// What a host keeps in its state directory.
import * as v from 'valibot';
import { Release } from '../formats/catalog.ts';
import { LINK } from '../formats/chain.ts';
import { Name, Text, Version, Wish } from '../formats/document.ts';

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

const ORIGIN = { release: Release, mirror: Text, signed: v.boolean() };
const Origin = v.object(ORIGIN);
export type Origin = v.InferOutput<typeof Origin>;

const Installed = v.object({
  ...ORIGIN,
  installedAt: Text,
  /** What a rollback returns to. */
  earlier: v.optional(Origin),
  /** The version that was rolled back, which `update` takes only if no other will do. */
  shunned: v.optional(Version),
});
export type Installed = v.InferOutput<typeof Installed>;

/** It changes in the same transaction as the files that it describes. */
export const Holdings = v.object({
  wishes: v.array(Wish),
  packages: v.array(Installed),
  /** The directories and shared files that were made for packages, and go when the last of those does. */
  made: v.array(Text),
  head: Text,
  log: v.array(v.object({ ...LINK, action: Text, name: Name, version: Version, mirror: Text, manifest: Text })),
});
export type Holdings = v.InferOutput<typeof Holdings>;

export const NO_HOLDINGS: Holdings = { wishes: [], packages: [], made: [], head: '', log: [] };
