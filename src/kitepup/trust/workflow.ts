// The client workflow of The Update Framework 1.0. The numbers are those of the specification's steps.
import type { MetaFile } from '@tufjs/models';
import * as v from 'valibot';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { CATALOG_TARGET } from '../formats/catalog.ts';
import { PackageError, Pointer, sha256Of } from '../formats/document.ts';
import {
  type CatalogLead,
  MAX_METADATA_BYTES,
  type MetadataReader,
  type Role,
  readRequired,
  TIMESTAMP,
  type Trusted,
} from '../formats/metadata.ts';
import { checkSuccession, isSignedUnder, keyIdsOf, parseMetadata, type Signed } from './signed.ts';

const MAX_NEW_ROOTS = 256;
const IF_RESTORED = 'If the gold server was restored from a backup, run kitepup rotate there';

const refusal = (name: string, cause: string) => new PackageError(`metadata/${name} is refused: ${cause}`);

export const parseRoot = (text: ByteString): Signed<'root'> =>
  parseMetadata('root', toBuffer(text), 'the trust anchor');

/** 5.3.7 and 5.3.11: new timestamp or snapshot keys end the trust in the versions that the old keys signed. */
export function withRoot(trusted: Trusted, text: ByteString): Trusted {
  const [old, fresh] = [parseRoot(trusted['root.json'] ?? text), parseRoot(text)];
  const isRotated = (role: Role) => `${keyIdsOf(old, role).toSorted()}` !== `${keyIdsOf(fresh, role).toSorted()}`;
  return { ...(isRotated('timestamp') || isRotated('snapshot') ? {} : trusted), 'root.json': text };
}

/** One update. `persist` is given the trusted metadata each time that a file has been accepted. */
export class MetadataUpdate {
  /** 5.1 */
  private readonly start = new Date();
  private readonly files = new Map<string, Buffer>();
  private root: Signed<'root'>;

  constructor(
    private readonly read: MetadataReader,
    private trusted: Trusted,
    private readonly persist: (trusted: Trusted) => void,
  ) {
    // 5.2
    this.root = parseRoot(trusted['root.json'] ?? '');
    if (!isSignedUnder(this.root, this.root))
      throw new PackageError('the trust anchor is refused: it is not signed by its own root key');
  }

  async findCatalog(): Promise<CatalogLead> {
    await this.updateRoot();
    const timestamp = await this.updateTimestamp();
    const snapshot = await this.updateSnapshot(timestamp.signed.snapshotMeta);
    const { name, metadata } = await this.fetchListed('targets', snapshot.signed.meta['targets.json']);
    this.accept(name, metadata);
    // 5.7. kitepup delegates to no other role.
    const target = metadata.signed.targets[CATALOG_TARGET];
    const pointer = { sha256: target?.hashes.sha256, size: target?.length };
    if (!v.is(Pointer, pointer)) throw refusal(name, `it has no ${CATALOG_TARGET}`);
    return { files: this.files, pointer };
  }

  /** 5.3 */
  private async updateRoot(): Promise<void> {
    for (let count = 0; count < MAX_NEW_ROOTS; count++) {
      const name = `${this.root.signed.version + 1}.root.json`;
      const bytes = await this.read(name, MAX_METADATA_BYTES);
      if (!bytes) break;
      const next = parseMetadata('root', bytes, `metadata/${name}`);
      checkSuccession(this.root, next, `metadata/${name}`);
      this.root = next;
      this.trusted = withRoot(this.trusted, bytes.toString('latin1'));
      this.persist(this.trusted);
    }
    this.checkExpiry(`${this.root.signed.version}.root.json`, this.root);
  }

  /** 5.4 */
  private async updateTimestamp(): Promise<Signed<'timestamp'>> {
    const timestamp = this.verify('timestamp', TIMESTAMP, await readRequired(this.read, TIMESTAMP));
    const [fresh, held] = [timestamp.signed, this.held('timestamp')?.signed];
    this.checkNotOlder(TIMESTAMP, 'timestamp', fresh.version, held?.version);
    this.checkNotOlder(TIMESTAMP, 'snapshot', fresh.snapshotMeta.version, held?.snapshotMeta.version);
    // The specification expects nothing new under the same version. To pass over this would hide a fork.
    if (fresh.version === held?.version && !fresh.equals(held))
      throw refusal(TIMESTAMP, `another timestamp with version ${fresh.version} has been accepted. ${IF_RESTORED}`);
    this.accept(TIMESTAMP, timestamp);
    return timestamp;
  }

  /** 5.5 */
  private async updateSnapshot(listing: MetaFile): Promise<Signed<'snapshot'>> {
    const { name, metadata } = await this.fetchListed('snapshot', listing);
    for (const [listed, { version }] of Object.entries(this.held('snapshot')?.signed.meta ?? {}))
      this.checkNotOlder(name, listed, metadata.signed.meta[listed]?.version ?? 0, version);
    this.accept(name, metadata);
    return metadata;
  }

  /** Steps 1 to 4 of 5.5 and of 5.6. The trusted copy saves a download only if it is the very file that is listed. */
  private async fetchListed<Kind extends 'snapshot' | 'targets'>(role: Kind, listing: MetaFile | undefined) {
    const { version, length = MAX_METADATA_BYTES, hashes } = listing ?? {};
    if (!hashes?.sha256) throw new PackageError(`the repository's metadata has no SHA-256 for ${role}.json`);
    const name = this.root.signed.consistentSnapshot ? `${version}.${role}.json` : `${role}.json`;
    const isListed = (bytes: Buffer) => sha256Of(bytes) === hashes.sha256;
    const copy = toBuffer(this.trusted[`${role}.json`] ?? '');
    const bytes = isListed(copy) ? copy : await readRequired(this.read, name, Math.min(length, MAX_METADATA_BYTES));
    if (!isListed(bytes)) throw refusal(name, 'it does not have the SHA-256 that was signed');
    const metadata = this.verify(role, name, bytes);
    if (metadata.signed.version !== version) throw refusal(name, `it has version ${metadata.signed.version}`);
    return { name, metadata };
  }

  private verify<Kind extends Role>(role: Kind, name: string, bytes: Buffer): Signed<Kind> {
    const metadata = parseMetadata(role, bytes, `metadata/${name}`);
    if (!isSignedUnder(this.root, metadata)) throw refusal(name, `${role} was not signed by a trusted key`);
    this.files.set(name, bytes);
    return metadata;
  }

  /** What was accepted before, for as long as its key is trusted. That it has expired does not matter. */
  private held<Kind extends Role>(role: Kind): Signed<Kind> | undefined {
    const text = this.trusted[`${role}.json`];
    const metadata = text ? parseMetadata(role, toBuffer(text), `the accepted ${role}.json`) : undefined;
    return metadata && isSignedUnder(this.root, metadata) ? metadata : undefined;
  }

  private checkNotOlder(name: string, subject: string, version: number, accepted = 0): void {
    const cause = `${subject} version ${version} is older than the accepted version ${accepted}`;
    if (version < accepted) throw refusal(name, `${cause}, so this source is out of date. ${IF_RESTORED}`);
  }

  private checkExpiry(name: string, { signed }: Signed): void {
    if (!signed.isExpired(this.start)) return;
    const times = `it held until ${signed.expires}, and the clock here says ${this.start.toISOString()}`;
    throw new PackageError(`metadata/${name} is expired: ${times}; run kitepup refresh on the gold server`);
  }

  /** The last two steps for each role. */
  private accept(name: string, metadata: Signed): void {
    this.checkExpiry(name, metadata);
    this.trusted = { ...this.trusted, [`${metadata.signed.type}.json`]: this.files.get(name)?.toString('latin1') };
    this.persist(this.trusted);
  }
}
