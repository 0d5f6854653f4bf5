// Parsing metadata and checking its signatures. Loaded on use, since most commands check none.
import { Metadata, type MetadataKind, type Root, type Snapshot, type Targets, type Timestamp } from '@tufjs/models';
import { UnsignedMetadataError } from '@tufjs/models/dist/error.js';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { excepting, rewording } from '../../engine/core/failures.ts';
import { PackageError } from '../formats/document.ts';
import type { Role } from '../formats/metadata.ts';

interface Contents {
  root: Root;
  targets: Targets;
  snapshot: Snapshot;
  timestamp: Timestamp;
}
export type Signed<Kind extends Role = Role> = Metadata<Contents[Kind]>;

export function parseMetadata<Kind extends Role>(role: Kind, bytes: Buffer, title: ByteString): Signed<Kind> {
  // The library has an overload for each role, and they do the same.
  const parse = () =>
    Metadata.fromJSON(role as MetadataKind.Root, JSON.parse(bytes.toString())) as Signed as Signed<Kind>;
  return rewording(
    parse,
    ({ message }) => new PackageError(`${title} is refused: it is not ${role} metadata: ${fromText(message)}`),
  );
}

/** Whether enough of the keys that `root` has for its role have signed it. */
export function isSignedUnder(root: Signed<'root'>, metadata: Signed): boolean {
  return excepting(UnsignedMetadataError, () => root.verifyDelegate(metadata.signed.type, metadata) ?? true) ?? false;
}

/** A root must be the very next one, and be signed by the root keys of both. */
export function checkSuccession(root: Signed<'root'>, next: Signed<'root'>, title: ByteString): void {
  if (!isSignedUnder(root, next) || !isSignedUnder(next, next))
    throw new PackageError(`${title} is refused: root was not signed by a trusted key`);
  if (next.signed.version !== root.signed.version + 1)
    throw new PackageError(`${title} is refused: it has version ${next.signed.version}`);
}

export const keyIdsOf = ({ signed }: Signed<'root'>, role: Role): string[] => signed.roles[role]?.keyIDs ?? [];
