// A reader's side of The Update Framework. tuf-js makes every check; the engine does its downloads.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import * as v from 'valibot';
import { type ByteString, fromText, toBuffer, toText } from '../engine/core/bytes.ts';
import { SyncError } from '../engine/core/errors.ts';
import type { RepositoryClient } from './client.ts';
import { CATALOG_TARGET } from './formats/catalog.ts';
import { Count, PackageError, Pointer, Sum, sha256Of } from './formats/document.ts';

export const MAX_METADATA_BYTES = 512_000;
const NOT_FOUND = 404;

/** The metadata that has been accepted, by file name. At first it is just `root.json`, the trust anchor. */
export type Trusted = Record<string, ByteString>;

/** Gives a file of the repository's `metadata` directory, or undefined if there is none. */
export type MetadataReader = (name: string, limit: number) => Promise<Buffer | undefined>;

const missing = (name: string) => `the repository lacks metadata/${name}; it may be a mirror that is half copied`;

/** Follows the signatures to the catalog. `trusted` is brought up to date as far as they hold, even on failure. */
export async function findCatalog(
  read: MetadataReader,
  trusted: Trusted,
  { scratch }: RepositoryClient,
): Promise<Pointer> {
  const { Updater, DownloadHTTPError } = await import('./tuf.ts');
  const metadataDir = `${toText(scratch.path)}/trusted`;
  mkdirSync(metadataDir);
  for (const [name, text] of Object.entries(trusted)) writeFileSync(`${metadataDir}/${name}`, toBuffer(text));
  let current = 'the trust anchor';
  // tuf-js would bury a failed download in an error of its own.
  let failure: unknown;
  const fetcher = {
    async downloadBytes(url: string, limit: number) {
      const name = url.replace(/.*\//, '');
      const bytes = await read(name, limit).catch((error) => {
        failure = error;
        throw error;
      });
      if (!bytes && !name.endsWith('.root.json')) failure = new PackageError(missing(name));
      if (!bytes) throw new DownloadHTTPError(name, NOT_FOUND);
      current = `metadata/${name}`;
      return bytes;
    },
    downloadFile: () => Promise.reject(new Error('targets are fetched as objects')),
  };
  try {
    const updater = new Updater({ metadataDir, metadataBaseUrl: 'kitepup://repository/', fetcher });
    const target = await updater.getTargetInfo(CATALOG_TARGET);
    return v.parse(Pointer, { sha256: target?.hashes.sha256, size: target?.length });
  } catch (error) {
    if (failure instanceof SyncError) throw failure;
    const cause = fromText((error as Error).message).replace(/signed by 0\/\d+ keys/, 'not signed by a trusted key');
    throw new PackageError(
      `${current} is refused: ${cause.replace('is less than current', 'is older than the accepted')}`,
    );
  } finally {
    for (const name of readdirSync(metadataDir)) trusted[name] = readFileSync(`${metadataDir}/${name}`, 'latin1');
  }
}

const Listing = v.record(
  v.string(),
  v.object({ version: v.optional(Count), length: Count, hashes: v.object({ sha256: Sum }) }),
);
const Listings = v.object({ signed: v.object({ meta: v.optional(Listing), targets: v.optional(Listing) }) });

/** The same walk with the sums alone, for a reader that has opted out of signatures. */
export async function findCatalogUnsigned(read: MetadataReader): Promise<Pointer> {
  let name = 'timestamp.json';
  let pointer: Pointer | undefined;
  for (const next of ['snapshot.json', 'targets.json', CATALOG_TARGET]) {
    const bytes = await read(name, MAX_METADATA_BYTES);
    if (!bytes) throw new PackageError(missing(name));
    if (pointer && pointer.sha256 !== sha256Of(bytes)) throw new PackageError(`metadata/${name} has been changed`);
    const { success, output } = v.safeParse(v.pipe(v.string(), v.parseJson(), Listings), bytes.toString());
    const listed = success ? (output.signed.meta ?? output.signed.targets)?.[next] : undefined;
    if (!listed) throw new PackageError(`metadata/${name} is damaged`);
    name = `${listed.version}.${next}`;
    pointer = { sha256: listed.hashes.sha256, size: listed.length };
  }
  return pointer as Pointer;
}
