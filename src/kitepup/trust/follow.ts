// How a host or a mirror gets from what it has accepted before to the repository's newest catalog.
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { SyncError, UsageError } from '../../engine/core/errors.ts';
import type { RepositoryClient } from '../client.ts';
import { Catalog } from '../formats/catalog.ts';
import { headOf } from '../formats/chain.ts';
import { PackageError, sha256Of } from '../formats/document.ts';
import {
  findCatalogUnsigned,
  MAX_METADATA_BYTES,
  type MetadataReader,
  TIMESTAMP,
  type Trust,
} from '../formats/metadata.ts';
import { keyIdsOf } from './signed.ts';
import { MetadataUpdate, parseRoot, withRoot } from './workflow.ts';

const MAX_ATTEMPTS = 10;

export interface Follower {
  /** Undefined before the first run. */
  readonly stored: Trust | undefined;
  /** The catalog that was last accepted. */
  readonly seen: Buffer | undefined;
  /** What --trust names. */
  readonly anchor: ByteString | undefined;
  readonly unsigned: boolean;
  /** Stores what has been accepted so far, so that a revoked key stays revoked whatever becomes of this run. */
  persist(trust: Trust): void;
}

export type Followed = Awaited<ReturnType<typeof follow>>;

export async function follow(source: RepositoryClient, follower: Follower) {
  const { stored, anchor, unsigned } = follower;
  const isNewAnchor = anchor !== undefined && !isKnown(anchor, follower);
  // A change of trust lets the log start again, and is stored only by a run that succeeds.
  const isSameTrust = !isNewAnchor && unsigned === !stored?.trusted;
  const seen = isSameTrust ? follower.seen : undefined;
  const trusted = isNewAnchor ? withRoot(stored?.trusted ?? {}, anchor) : stored?.trusted;
  if (!unsigned && !trusted)
    throw new UsageError('signatures are checked, so this needs --trust root.json; to go without, --no-signatures');
  const trust: Trust = {
    trusted: unsigned ? undefined : trusted,
    anchor: isNewAnchor ? sumOf(anchor) : stored?.anchor,
  };

  return whileRepositoryChanges(source, async (read) => {
    const lead = await (trust.trusted
      ? new MetadataUpdate(read, trust.trusted, (accepted) => {
          trust.trusted = accepted;
          if (isSameTrust || !follower.seen) follower.persist(trust);
        }).findCatalog()
      : findCatalogUnsigned(read));
    const bytes = await source.document(lead.pointer, 'the catalog', seen);
    const catalog = Catalog.decode(bytes);
    if (seen && !seen.equals(bytes)) checkContinues(catalog, Catalog.decode(seen));
    return { ...lead, trust, catalog, bytes };
  });
}

const sumOf = (text: ByteString) => sha256Of(toBuffer(text));

/** An anchor that was given before, or an earlier one of the same repository, must not undo a change of keys. */
function isKnown(anchor: ByteString, { stored, seen }: Follower): boolean {
  const accepted = stored?.trusted?.['root.json'];
  if (accepted === undefined) return false;
  if (stored?.anchor === sumOf(anchor)) return true;
  const [given, current] = [parseRoot(anchor), parseRoot(accepted)];
  if (given.signed.version >= current.signed.version) return false;
  const logged = seen ? Catalog.decode(seen).log.map(({ key }) => key) : [];
  const familiar = new Set([...Object.keys(current.signed.keys), ...logged]);
  return [...keyIdsOf(given, 'root'), ...keyIdsOf(given, 'targets')].some((id) => familiar.has(id));
}

function checkContinues({ log }: Catalog, seen: Catalog): void {
  if (headOf(log.slice(0, seen.log.length)) === headOf(seen.log)) return;
  throw new PackageError(
    'the publish log is older than the one that was accepted, or has been rewritten. ' +
      `If the gold server was restored from a backup, run kitepup rotate there, and give the new root.json with --trust`,
  );
}

/** A publish or a mirror's run removes the files that it replaces, so a reader that it overtakes starts again. */
async function whileRepositoryChanges<T>(source: RepositoryClient, work: (read: MetadataReader) => Promise<T>) {
  for (let attempt = 1; ; attempt++) {
    let timestamp: Buffer | undefined;
    try {
      return await work(async (name, limit) => {
        const bytes = await source.metadata(name, limit);
        if (name === TIMESTAMP) timestamp = bytes;
        return bytes;
      });
    } catch (error) {
      if (!(error instanceof SyncError) || !timestamp || attempt === MAX_ATTEMPTS) throw error;
      if ((await source.metadata(TIMESTAMP, MAX_METADATA_BYTES))?.equals(timestamp) !== false) throw error;
    }
  }
}
