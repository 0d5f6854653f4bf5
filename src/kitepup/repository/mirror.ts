import { UsageError } from '../../engine/core/errors.ts';
import { objectName, RepositoryClient } from '../client.ts';
import { labelOf } from '../formats/catalog.ts';
import { decode, encodeDocument, PackageError } from '../formats/document.ts';
import { MAX_METADATA_BYTES, ROLES, readRequired, TIMESTAMP, Trust } from '../formats/metadata.ts';
import { decodePrivateSums } from '../formats/private-sums.ts';
import { addressOf, type Invocation, readAnchor } from '../options.ts';
import { type Followed, follow } from '../trust/follow.ts';
import { checkSuccession, isSignedUnder, parseMetadata, type Signed } from '../trust/signed.ts';
import { parseRoot } from '../trust/workflow.ts';
import { filesIn, RepositoryStore, type StoredFile } from './store.ts';

/** What the mirror has accepted as a reader. After a failed run, that is ahead of what it serves. */
const TRUST_RECORD = 'accepted.json';
const MAX_UNSIGNED_ROOTS = 1024;

type RootFile = ReturnType<typeof rootFile>;

const rootFile = (name: string, bytes: Buffer) => ({
  name,
  bytes,
  root: parseMetadata('root', bytes, `metadata/${name}`),
});
const nextName = (roots: readonly RootFile[]) => `${roots.length + 1}.root.json`;
const includes = (roots: readonly RootFile[], { signed }: Signed<'root'>) =>
  roots[signed.version - 1]?.root.signed.equals(signed) === true;

/** Copies a repository as a host would check it. Its metadata changes last, so hosts can use the copy meanwhile. */
export function mirror(invocation: Invocation): Promise<void> {
  const { options, runtime, emit } = invocation;
  const address = addressOf(options);
  if (!address) throw new UsageError('mirror needs --from');
  const anchor = readAnchor(options, runtime);
  return RepositoryStore.use(options.operands[0] ?? '', runtime, { create: true }, async (store) => {
    const source = new RepositoryClient(address, runtime);
    const served = servedRoots(store);
    const stored = storedTrust(store, served);
    const persist = (trust: Trust) => store.writeMetadata(TRUST_RECORD, encodeDocument(trust));
    const followed = await follow(source, {
      stored,
      seen: await servedCatalog(store, invocation),
      // One that it serves tells it nothing new.
      anchor: anchor !== undefined && stored.trusted && includes(served, parseRoot(anchor)) ? undefined : anchor,
      unsigned: options.unsigned === true,
      persist,
    });
    const { catalog, trust } = followed;
    const roots = await allRoots(served, followed, source);
    for (const text of [anchor, trust.trusted?.['root.json']]) {
      if (text !== undefined && !includes(roots, parseRoot(text)))
        throw new PackageError(`${store.top.path} is a copy of a repository with other keys; use a new directory`);
    }
    const releases = [...catalog.releases.values()];
    const manifests = releases.map(({ manifest }) => manifest);
    let count = await copyObjects(manifests, source, store);
    const contents = releases.map((release) => store.manifestOf(release));
    const lists = contents.flatMap(({ privateSums }) => (privateSums ? { ...privateSums, private: true } : []));
    count += await copyObjects(lists, source, store);
    const files = contents.flatMap((each) =>
      filesIn(each, each.privateSums && decodePrivateSums(store.readObject(each.privateSums), each).salt),
    );
    count += await copyObjects(files, source, store);
    if (!(await store.isIntact(followed.pointer))) store.addBytes(followed.bytes);
    store.sync();
    serve(followed, roots.slice(served.length), store);
    persist(trust);
    store.sweep(catalog, followed);
    emit({ type: 'message', message: `${count} objects copied; on offer: ${releases.map(labelOf).join(' ')}` });
  });
}

function servedRoots(store: RepositoryStore): RootFile[] {
  const roots: RootFile[] = [];
  for (let bytes = store.readMetadata(nextName(roots)); bytes; bytes = store.readMetadata(nextName(roots)))
    roots.push(rootFile(nextName(roots), bytes));
  return roots;
}

/** A copy that has no record of its own goes by what it serves. */
function storedTrust(store: RepositoryStore, served: readonly RootFile[]): Trust {
  const record = store.readMetadata(TRUST_RECORD);
  if (record) return decode(record, Trust, `metadata/${TRUST_RECORD}`);
  const [root, timestamp] = [served.at(-1)?.bytes, store.readMetadata(TIMESTAMP)];
  return { trusted: root && { 'root.json': root.toString('latin1'), [TIMESTAMP]: timestamp?.toString('latin1') } };
}

async function servedCatalog(store: RepositoryStore, { warn }: Invocation): Promise<Buffer | undefined> {
  if (!store.readMetadata(TIMESTAMP)) return undefined;
  try {
    return store.readObject((await store.findCatalog()).pointer);
  } catch (error) {
    if (!(error instanceof PackageError)) throw error;
    warn(`the copy is damaged, and is made good: ${error.message}`);
    return undefined;
  }
}

/** From the first, since a host may start from any anchor, to the one that was accepted. */
async function allRoots(served: readonly RootFile[], { trust }: Followed, source: RepositoryClient) {
  const accepted = trust.trusted?.['root.json'];
  const last = accepted === undefined ? MAX_UNSIGNED_ROOTS : parseRoot(accepted).signed.version;
  const read = (name: string) => source.metadata(name, MAX_METADATA_BYTES);
  const roots = [...served];
  while (roots.length < last) {
    const name = nextName(roots);
    const bytes = await (accepted === undefined ? read(name) : readRequired(read, name));
    if (!bytes) break;
    roots.push(rootFile(name, bytes));
  }
  for (const [index, { root, name }] of accepted === undefined ? [] : roots.entries()) {
    const before = roots[index - 1];
    if (before) checkSuccession(before.root, root, `metadata/${name}`);
  }
  return roots;
}

/** The timestamp goes in just after the root that brings its keys, and so before the root that drops the old ones. */
function serve({ files }: Followed, newRoots: readonly RootFile[], store: RepositoryStore): void {
  const signed = [...files].flatMap(([name, bytes]) =>
    ROLES.filter((role) => name.endsWith(`${role}.json`)).map((role) => parseMetadata(role, bytes, name)),
  );
  const needed = newRoots.findLastIndex(({ root }) => !signed.every((each) => isSignedUnder(root, each))) + 2;
  for (const [name, bytes] of files) if (name !== TIMESTAMP) store.writeMetadata(name, bytes);
  for (const { name, bytes } of newRoots.slice(0, needed)) store.writeMetadata(name, bytes);
  store.writeMetadata(TIMESTAMP, files.get(TIMESTAMP) as Buffer);
  for (const { name, bytes } of newRoots.slice(needed)) store.writeMetadata(name, bytes);
}

/** In one transfer. Gives the count of those that were lacking. */
async function copyObjects(files: readonly StoredFile[], source: RepositoryClient, store: RepositoryStore) {
  const wanted = new Map(files.map((file) => [file.sha256, file]));
  const lacking = [...wanted.values()].filter((file) => !store.has(file));
  await store.withDownloads(async (downloads) => {
    await source.objects(lacking, downloads);
    for (const file of lacking) {
      const { sha256, salt } = file;
      const stored = downloads.stat(sha256) && (await store.addFile(downloads.openFile(sha256), file.private, salt));
      if ((stored?.storedAs ?? stored?.sha256) !== sha256)
        throw new PackageError(`${objectName(sha256)} has been changed: it does not have the SHA-256 that was signed`);
      downloads.removeFile(sha256);
    }
  });
  return lacking.length;
}
