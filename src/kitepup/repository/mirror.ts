import { UsageError } from '../../engine/core/errors.ts';
import { withScratch } from '../../installer/scratch.ts';
import { objectName, RepositoryClient } from '../client.ts';
import { Catalog, labelOf } from '../formats/catalog.ts';
import { PackageError, type Pointer } from '../formats/document.ts';
import { addressOf, type Invocation, readAnchor } from '../options.ts';
import { findCatalog, findCatalogUnsigned, MAX_METADATA_BYTES, type MetadataReader, type Trusted } from '../trust.ts';
import { RepositoryStore } from './store.ts';

const TIMESTAMP = 'timestamp.json';
const MAX_ROOTS = 1024;

/** Copies a repository as a host would check it. The copy is valid throughout, since its metadata changes last. */
export function mirror({ options, runtime, emit }: Invocation): Promise<void> {
  const address = addressOf(options);
  if (!address) throw new UsageError('mirror needs --from');
  const anchor = readAnchor(options, runtime);
  return RepositoryStore.use(options.operands[0] ?? '', runtime, { create: true }, (store) =>
    withScratch(runtime.storage, runtime.env.TMPDIR ?? '/tmp', undefined, async (scratch) => {
      const source = new RepositoryClient(address, scratch, runtime);
      const fetched = new Map<string, Buffer>();
      const read: MetadataReader = async (name, limit) => {
        const bytes = await source.metadata(name, limit);
        if (bytes) fetched.set(name, bytes);
        return bytes;
      };
      const pointer = await (options.unsigned
        ? findCatalogUnsigned(read)
        : findCatalog(read, trustedBy(store, anchor), source));
      const catalogBytes = await source.document(pointer, 'the catalog');
      const catalog = Catalog.decode(catalogBytes);
      const releases = [...catalog.releases.values()];
      const manifests = releases.map(({ manifest }) => manifest);
      let count = await copyObjects(manifests, source, store);
      for (const release of releases) count += await copyObjects(store.filesOf(release), source, store);
      // A host may start from any earlier anchor.
      for (let version = 1; version <= MAX_ROOTS; version++) {
        const name = `${version}.root.json`;
        if (!store.readMetadata(name) && !fetched.has(name) && !(await read(name, MAX_METADATA_BYTES))) break;
      }
      store.addBytes(catalogBytes);
      store.sync();
      const rank = (name: string) => (name === TIMESTAMP ? 2 : Number(name.endsWith('.root.json')));
      for (const [name, bytes] of [...fetched].sort(([a], [b]) => rank(a) - rank(b))) store.writeMetadata(name, bytes);
      store.sweep(catalog, [...fetched.keys()]);
      emit({ type: 'message', message: `${count} objects copied; on offer: ${releases.map(labelOf).join(' ')}` });
    }),
  );
}

/** With its own timestamp, so that it never goes back. Without `anchor`, the newest root that it has will do. */
function trustedBy(store: RepositoryStore, anchor: string | undefined): Trusted {
  const read = (name: string) => store.readMetadata(name)?.toString('latin1');
  let root = anchor;
  for (let version = 1; anchor === undefined && read(`${version}.root.json`); version++)
    root = read(`${version}.root.json`);
  if (root === undefined) throw new UsageError('a new mirror needs --trust root.json, or --no-signatures');
  return { 'root.json': root, [TIMESTAMP]: read(TIMESTAMP) ?? '' };
}

async function copyObjects(
  pointers: readonly Pointer[],
  source: RepositoryClient,
  store: RepositoryStore,
): Promise<number> {
  const lacking = [...new Map(pointers.map((each) => [each.sha256, each])).values()].filter((each) => !store.has(each));
  await source.objects(lacking);
  for (const { sha256 } of lacking) {
    const stored = source.scratch.stat(sha256) && (await store.addFile(source.scratch.openFile(sha256)));
    if (stored?.sha256 !== sha256)
      throw new PackageError(`${objectName(sha256)} has been changed: it does not have the SHA-256 that was signed`);
    source.scratch.removeFile(sha256);
  }
  return lacking.length;
}
