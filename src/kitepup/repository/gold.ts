// The commands of the gold server.
import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { isWithin } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { openDirectory } from '../../installer/state.ts';
import { type Catalog, labelOf, type PackageRelease } from '../formats/catalog.ts';
import { EXTENDED_FORMAT, encode, FORMAT, isName, PackageError } from '../formats/document.ts';
import { decodeManifest } from '../formats/manifest.ts';
import { compareVersions, isSemanticRange, isVersion, schemeOf } from '../formats/versions.ts';
import { type Invocation, parseRequirement, required } from '../options.ts';
import { fits, newestFirst, resolve } from '../resolver.ts';
import { Keyring, ROLES } from './keys.ts';
import { packTexts, packTree } from './pack.ts';
import { MetadataSigner } from './signer.ts';
import { RepositoryStore } from './store.ts';

const TIMESTAMP_DAYS = 30;
const VERSIONS_KEPT = 3;

function withSigner(
  { options, runtime, writes }: Invocation,
  work: (signer: MetadataSigner, store: RepositoryStore, keys: Keyring) => unknown,
): Promise<void> {
  const create = options.command === 'init';
  const [repo, keyPath] = [required(options, 'repo'), required(options, 'keys')];
  const checkApart = (keys: ByteString, top: ByteString) => {
    if (isWithin(keys, top)) throw new PackageError('the keys must be kept outside the repository, which is public');
  };
  checkApart(absolutePath(keyPath), absolutePath(repo));
  return RepositoryStore.use(repo, runtime, { create, dryRun: !writes }, async (store) => {
    const keys = new Keyring(openDirectory(runtime.storage, keyPath, create));
    try {
      checkApart(keys.directory.path, store.top.path);
      const signer = new MetadataSigner(store, keys, options.expires ?? TIMESTAMP_DAYS);
      if (!create) signer.load();
      else if (store.readMetadata('timestamp.json')) throw new PackageError(`${repo} is a repository already`);
      else if (keys.readAnchor()) throw new PackageError(`${keyPath} has the keys of a repository already`);
      await work(signer, store, keys);
    } finally {
      keys.directory.close();
    }
  });
}

export function init(invocation: Invocation): Promise<void> {
  const { options, emit } = invocation;
  options.repo ??= options.operands[0];
  return withSigner(invocation, (signer) => {
    signer.create();
    emit({ type: 'message', message: `made ${options.repo}; give each host ${options.keys}/root.json` });
  });
}

export function publish(invocation: Invocation): Promise<void> {
  const { options, runtime, emit } = invocation;
  const [name, version] = [checkedName(required(options, 'name')), required(options, 'version')];
  if (!isVersion(version))
    throw new UsageError(`--version ${version}: expected a version such as 1.2.0, 1.12-1 or 2026.01.05`);
  const [requires, conflicts] = [options.requires.map(parseRequirement), options.conflicts.map(parseRequirement)];
  const texts = packTexts(options, runtime);
  const tree = options.operands[0] ?? '';
  const scheme = schemeOf(version);
  return withSigner(invocation, async (signer, store, keys) => {
    for (const entry of signer.catalog.entries) {
      if (
        entry.action === 'publish' &&
        entry.name === name &&
        (entry.version === version || compareVersions(entry, { version, scheme }) === 0)
      )
        throw new PackageError(`${labelOf(entry)} has been published already, and a version never changes`);
    }
    const items = await packTree(tree, [keys.directory.path, store.top.path], store, invocation);
    const isExtended =
      scheme !== undefined ||
      items.some(({ xattrs, link }) => xattrs || link) ||
      [...requires, ...conflicts].some(({ range }) => !isSemanticRange(range));
    const bytes = encode({ format: isExtended ? EXTENDED_FORMAT : FORMAT, name, version, items, ...texts });
    decodeManifest(bytes, { name, version });
    signer.record({ action: 'publish', name, version, scheme, manifest: store.addBytes(bytes), requires, conflicts });
    signer.commit();
    emit({ type: 'package', action: 'publish', name, version });
  });
}

export function setProfile(invocation: Invocation): Promise<void> {
  const { options, emit } = invocation;
  const [name = '', ...wishes] = options.operands;
  const profile = {
    name: checkedName(name),
    inherits: options.inherits.map(checkedName),
    packages: wishes.map(parseRequirement),
    without: options.without.map(checkedName),
  };
  return withSigner(invocation, (signer) => {
    signer.record({ action: 'profile', ...profile });
    releasesInProfiles(signer.catalog);
    signer.commit();
    emit({ type: 'message', message: `profile ${name}: ${settle(signer.catalog, name).map(labelOf).join(' ')}` });
  });
}

export const refresh = (invocation: Invocation): Promise<void> => withSigner(invocation, (signer) => signer.refresh());

export function rotate(invocation: Invocation): Promise<void> {
  const { operands } = invocation.options;
  const unknown = operands.find((word) => !ROLES.some((role) => role === word));
  if (unknown !== undefined) throw new UsageError(`"${unknown}" is not a role; the roles are ${ROLES.join(', ')}`);
  const roles = ROLES.filter((role) => operands.length === 0 || operands.includes(role));
  return withSigner(invocation, (signer) => {
    signer.rotate(roles);
    invocation.emit({ type: 'message', message: `new keys for: ${roles.join(', ')}` });
  });
}

/** Withdraws the named releases or, with none named, the old ones that nothing needs. */
export function prune(invocation: Invocation): Promise<void> {
  const { options, emit } = invocation;
  const named = options.operands.map(parseRequirement);
  return withSigner(invocation, (signer, store) => {
    const { catalog } = signer;
    const all = [...catalog.releases.values()];
    const recent = all.filter((each) => newestFirst(all, each.name).indexOf(each) < (options.keep ?? VERSIONS_KEPT));
    const kept = new Set([...recent, ...releasesInProfiles(catalog)]);
    for (const { requires } of kept) {
      for (const wanted of requires) {
        const best = newestFirst(all, wanted.name).find((each) => fits(each, wanted));
        if (best) kept.add(best);
      }
    }
    const stray = named.find((wanted) => !all.some((each) => fits(each, wanted)));
    if (stray) throw new PackageError(`there is no ${stray.name}@${stray.range}`);
    const unwanted = all.filter((each) =>
      named.length > 0 ? named.some((wanted) => fits(each, wanted)) : !kept.has(each),
    );
    for (const { name, version } of unwanted) signer.record({ action: 'withdraw', name, version });
    releasesInProfiles(catalog);
    if (unwanted.length > 0) signer.commit();
    for (const { name, version } of unwanted) emit({ type: 'package', action: 'withdraw', name, version });
    emit({
      type: 'message',
      message: `${store.sweep(catalog, signer.currentFiles)} unused files ${store.writes ? 'removed' : 'to remove'}`,
    });
  });
}

function checkedName(name: ByteString): string {
  if (!isName(name)) throw new UsageError(`"${name}" is not a name: use letters, digits and . _ + -`);
  return name;
}

function settle(catalog: Catalog, profile: string): PackageRelease[] {
  try {
    return resolve(catalog.requirementsOf(profile), (name) => newestFirst(catalog.releases.values(), name));
  } catch (error) {
    throw error instanceof PackageError ? new PackageError(`profile ${profile}: ${error.message}`) : error;
  }
}

/** Throws unless every profile can be met. */
const releasesInProfiles = (catalog: Catalog) => [...catalog.profiles.keys()].flatMap((name) => settle(catalog, name));
