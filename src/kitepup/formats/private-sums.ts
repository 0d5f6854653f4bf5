// Anyone could test guesses at a short secret against its SHA-256. So a stored manifest has only a salted sum of each
// private file, which also names its object, and the salt and the plain sums are in an object that is private too.
import { createHmac } from 'node:crypto';
import * as v from 'valibot';
import { labelOf } from './catalog.ts';
import { decode, encodeDocument, PackageError, type Pointer, PRIVATE_FORMAT, Sum } from './document.ts';
import type { PackageManifest } from './manifest.ts';

const PrivateSums = v.object({ salt: Sum, sums: v.array(Sum) });

export const saltedSum = (sha256: string, salt: string): string =>
  createHmac('sha256', salt).update(sha256).digest('hex');

export const privateSumsTitle = (manifest: PackageManifest) => `the list of private files of ${labelOf(manifest)}`;

export const decodePrivateSums = (bytes: Buffer, manifest: PackageManifest) =>
  decode(bytes, PrivateSums, privateSumsTitle(manifest), PRIVATE_FORMAT);

/** The manifest as it is stored. Only one with private files has the later format, and needs the `store`. */
export function encodeManifest(
  manifest: PackageManifest,
  store: { salt(): string; addBytes(bytes: Buffer, isPrivate: true): Pointer },
): Buffer {
  const sums = manifest.items.flatMap(({ sha256, storedAs }) => (storedAs ? [sha256] : []));
  if (sums.length === 0) return encodeDocument(manifest);
  const privateSums = store.addBytes(encodeDocument({ salt: store.salt(), sums }, PRIVATE_FORMAT), true);
  const items = manifest.items.map(({ storedAs, ...item }) => ({ ...item, sha256: storedAs ?? item.sha256 }));
  return encodeDocument({ ...manifest, items, privateSums }, PRIVATE_FORMAT);
}

/** A stored manifest as a host uses it, given the `bytes` of its private sums. */
export function withPlainSums(manifest: PackageManifest, bytes: Buffer): PackageManifest {
  const { salt, sums } = decodePrivateSums(bytes, manifest);
  const plain = new Map(sums.map((sum) => [saltedSum(sum, salt), sum]));
  const items = manifest.items.map((item) => {
    if (!item.private) return item;
    const sha256 = plain.get(item.sha256 ?? '');
    if (!sha256) throw new PackageError(`${privateSumsTitle(manifest)} lacks /${item.path}`);
    return { ...item, sha256, storedAs: item.sha256 };
  });
  return { ...manifest, items };
}
