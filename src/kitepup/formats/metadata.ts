// The files of The Update Framework, as far as they can be read without checking a signature.
import * as v from 'valibot';
import { CATALOG_TARGET } from './catalog.ts';
import { Count, PackageError, type Pointer, Sum, sha256Of, Text } from './document.ts';

export const MAX_METADATA_BYTES = 512_000;
export const TIMESTAMP = 'timestamp.json';

export const ROLES = ['root', 'targets', 'snapshot', 'timestamp'] as const;
export type Role = (typeof ROLES)[number];

/** The metadata that a host or a mirror has accepted. At first it is just `root.json`, the trust anchor. */
export const Trusted = v.record(v.picklist(ROLES.map((role) => `${role}.json` as const)), Text);
export type Trusted = v.InferOutput<typeof Trusted>;

export const Trust = v.object({
  /** Absent for a reader that has opted out of signatures. */
  trusted: v.optional(Trusted),
  /** The SHA-256 of the file that --trust last named. */
  anchor: v.optional(Text),
});
export type Trust = v.InferOutput<typeof Trust>;

/** Gives a file of the repository's `metadata` directory, or undefined if there is none. */
export type MetadataReader = (name: string, limit: number) => Promise<Buffer | undefined> | Buffer | undefined;

/** The timestamp, snapshot and targets that are in force, by their names in the repository, and what they lead to. */
export interface CatalogLead {
  readonly files: ReadonlyMap<string, Buffer>;
  readonly pointer: Pointer;
}

export async function readRequired(read: MetadataReader, name: string, limit = MAX_METADATA_BYTES): Promise<Buffer> {
  const bytes = await read(name, limit);
  if (bytes) return bytes;
  const causes = name === TIMESTAMP ? 'check its address, or ' : '';
  throw new PackageError(`the repository lacks metadata/${name}; ${causes}it may be a mirror that is half copied`);
}

const Listing = v.record(
  v.string(),
  v.object({ version: v.optional(Count), length: Count, hashes: v.object({ sha256: Sum }) }),
);
const Listings = v.object({ signed: v.object({ meta: v.optional(Listing), targets: v.optional(Listing) }) });

/** What a metadata file says of the next file on the way to the catalog. Undefined if the file is damaged. */
export function listedIn(bytes: Buffer, next: string): (Pointer & { version: number | undefined }) | undefined {
  const { success, output } = v.safeParse(v.pipe(v.string(), v.parseJson(), Listings), bytes.toString());
  const listed = success ? (output.signed.meta ?? output.signed.targets)?.[next] : undefined;
  return listed && { sha256: listed.hashes.sha256, size: listed.length, version: listed.version };
}

/** Follows the sums alone from the timestamp to the catalog. */
export async function findCatalogUnsigned(read: MetadataReader): Promise<CatalogLead> {
  const files = new Map<string, Buffer>();
  let name = TIMESTAMP;
  let pointer: Pointer | undefined;
  for (const next of ['snapshot.json', 'targets.json', CATALOG_TARGET]) {
    const bytes = await readRequired(read, name);
    if (pointer && pointer.sha256 !== sha256Of(bytes)) throw new PackageError(`metadata/${name} has been changed`);
    const listed = listedIn(bytes, next);
    if (!listed) throw new PackageError(`metadata/${name} is damaged`);
    files.set(name, bytes);
    name = `${listed.version}.${next}`;
    pointer = listed;
  }
  return { files, pointer: pointer as Pointer };
}
