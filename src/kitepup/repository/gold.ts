// The commands of the gold server.
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { excepting, rewording } from '../../engine/core/failures.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { isWithin } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { openDirectory } from '../../installer/state.ts';
import { type Catalog, labelOf, type PackageRelease } from '../formats/catalog.ts';
import { isName, PackageError, type Requirement } from '../formats/document.ts';
import { decodeManifest, type PackageFile } from '../formats/manifest.ts';
import { ROLES } from '../formats/metadata.ts';
import { encodeManifest } from '../formats/private-sums.ts';
import { compareVersions, isVersion, schemeOf } from '../formats/versions.ts';
import { type Invocation, parseRequirement, required } from '../options.ts';
import { fits, resolve } from '../resolver.ts';
import { Keyring } from './keys.ts';
import { packTexts, packTree } from './pack.ts';
import { MetadataSigner } from './signer.ts';
import { RepositoryStore } from './store.ts';

const TIMESTAMP_DAYS = 30;
const VERSIONS_KEPT = 3;

function withSigner(
  invocation: Invocation,
  work: (signer: MetadataSigner, store: RepositoryStore, keys: Keyring) => unknown,
): Promise<void> {
  const { options, runtime, writes } = invocation;
  const create = options.command === 'init';
  const [repo, keyPath] = [required(options, 'repo'), required(options, 'keys')];
  const checkApart = (keys: ByteString, top: ByteString) => {
    if (isWithin(keys, top)) throw new PackageError('the keys must be kept outside the repository, which is public');
  };
  checkApart(absolutePath(keyPath), absolutePath(repo));
  return RepositoryStore.use(repo, runtime, { create, dryRun: !writes }, async (store) => {
    await closing(openDirectory(runtime.storage, keyPath, create), async (directory) => {
      const keys = new Keyring(directory);
      checkApart(keys.directory.path, store.top.path);
      const signer = new MetadataSigner(store, keys, options.expires ?? TIMESTAMP_DAYS);
      if (!create) await resume(signer, store, invocation);
      else if (!store.isBlank) throw new PackageError(`${repo} is a repository already`);
      try {
        await work(signer, store, keys);
      } catch (error) {
        if (!create && writes && store.isUnfinished) await clearLeftovers(signer, store, invocation);
        throw error;
      }
    });
  });
}

/** Loads the repository, and finishes or clears what an earlier run left. */
async function resume(signer: MetadataSigner, store: RepositoryStore, invocation: Invocation): Promise<void> {
  await (store.writes && store.isUnfinished ? clearLeftovers(signer, store, invocation) : signer.load());
  if (!signer.isRotating) return;
  const finishes = store.writes && signer.hasEveryKey;
  if (finishes) signer.finishRotation();
  const outcome = finishes ? 'has been completed' : 'has left the old keys valid; run kitepup rotate';
  invocation.warn(`a change of keys that was cut short ${outcome}`);
}

/** A damaged manifest stops this, but must not stop the `prune` that withdraws its release. */
async function clearLeftovers(signer: MetadataSigner, store: RepositoryStore, { warn }: Invocation): Promise<void> {
  const lead = await signer.load();
  try {
    store.sweep(signer.catalog, lead);
  } catch (error) {
    if (!(error instanceof PackageError)) throw error;
    warn(`unused files stay until the next prune: ${error.message}`);
  }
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
  const { options, runtime, emit, warn } = invocation;
  const [name, version] = [checkedName(required(options, 'name')), required(options, 'version')];
  if (!isVersion(version))
    throw new UsageError(`--version ${version}: expected a version such as 1.2.0, 1.12-1 or 2026.01.05`);
  const [requires, conflicts] = [options.requires.map(parseRequirement), options.conflicts.map(parseRequirement)];
  const texts = packTexts(options, runtime);
  const tree = options.operands[0] ?? '';
  const scheme = schemeOf(version);
  return withSigner(invocation, async (signer, store, keys) => {
    const same = signer.catalog.entries
      .filter((entry) => entry.action === 'publish')
      .find((each) => each.name === name && (each.version === version || !compareVersions(each, { version, scheme })));
    if (same)
      throw new PackageError(
        `${labelOf(same)} has been published already, and a version never changes; give a new --version`,
      );
    const items = await packTree(tree, [keys.directory.path, store.top.path], store, invocation);
    const [newest] = signer.catalog.versionsOf(name);
    const isEmptied = () => newest && !hasFiles(items) && hasFiles(store.manifestOf(newest).items);
    if (!options.allowEmpty && isEmptied())
      throw new PackageError(`${tree} has no files, so hosts would lose those of ${name}; --allow-empty allows that`);
    const bytes = encodeManifest({ name, version, items, ...texts }, store);
    decodeManifest(bytes, { name, version });
    signer.record({ action: 'publish', name, version, scheme, manifest: store.addBytes(bytes), requires, conflicts });
    signer.commit();
    emit({ type: 'package', action: 'publish', name, version });
    for (const wanted of requires.filter((each) => !bestFit(signer.catalog, each)))
      warn(`no host can take this version until there is a ${wanted.name}@${wanted.range}, which it requires`);
    for (const unwanted of conflicts.filter((each) => signer.catalog.versionsOf(each.name).length === 0))
      warn(`--conflicts ${unwanted.name}: the repository has no such package`);
  });
}

const hasFiles = (items: readonly PackageFile[]) => items.some(({ mode }) => !isDirectory(mode));
const bestFit = (catalog: Catalog, wanted: Requirement) =>
  catalog.versionsOf(wanted.name).find((release) => fits(release, wanted));

export function setProfile(invocation: Invocation): Promise<void> {
  const { options, emit } = invocation;
  const [name = '', ...wishes] = options.operands;
  const profile = {
    name: checkedName(name),
    inherits: options.inherits.map(checkedName),
    packages: wishes.map(parseRequirement),
    without: options.without.map(checkedName),
  };
  const twice = profile.packages.find((wanted, _, all) => all.find(({ name }) => name === wanted.name) !== wanted);
  if (twice)
    throw new UsageError(`${twice.name} is given twice; put both terms in one range, as in '${twice.name}@>=1 <3'`);
  return withSigner(invocation, (signer) => {
    const { catalog } = signer;
    const hadPackages = catalog.profiles.has(name) && catalog.requirementsOf(name).length > 0;
    const inherited = profile.inherits.flatMap((parent) => catalog.requirementsOf(parent));
    const stray = profile.without.find((each) => !inherited.some((wanted) => wanted.name === each));
    if (stray) throw new PackageError(`--without ${stray}: the profile inherits no such package`);
    signer.record({ action: 'profile', ...profile });
    releasesInProfiles(catalog);
    if (hadPackages && catalog.requirementsOf(name).length === 0 && !options.allowEmpty)
      throw new PackageError(`the hosts of profile ${name} would lose every package; --allow-empty allows that`);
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
  if (named.length > 0 && options.keep !== undefined) throw new UsageError('--keep cannot be used with named packages');
  return withSigner(invocation, async (signer, store) => {
    const { catalog } = signer;
    const stray = named.find((wanted) => !bestFit(catalog, wanted));
    if (stray) throw new PackageError(`there is no ${stray.name}@${stray.range}`);
    const kept = named.length > 0 ? undefined : releasesToKeep(catalog, options.keep ?? VERSIONS_KEPT);
    const unwanted = [...catalog.releases.values()].filter((each) =>
      kept ? !kept.has(each) : named.some((wanted) => fits(each, wanted)),
    );
    for (const { name, version } of unwanted) signer.record({ action: 'withdraw', name, version });
    releasesInProfiles(catalog);
    if (unwanted.length > 0) signer.commit();
    for (const { name, version } of unwanted) emit({ type: 'package', action: 'withdraw', name, version });
    const count = store.sweep(catalog, await store.findCatalog());
    emit({ type: 'message', message: `${count} unused files ${store.writes ? 'removed' : 'to remove'}` });
  });
}

/** The `count` newest of each package, what a host would be given for a package or a profile, and what those require. */
function releasesToKeep(catalog: Catalog, count: number): Set<PackageRelease> {
  const kept = new Set(releasesInProfiles(catalog));
  const solutionFor = (wanted: Requirement) =>
    excepting(PackageError, () => resolve([wanted], (name) => catalog.versionsOf(name)));
  for (const name of new Set([...catalog.releases.values()].map((release) => release.name))) {
    const newest = catalog.versionsOf(name).slice(0, count);
    for (const wanted of [{ name, range: '*' }, ...newest.map(({ version }) => ({ name, range: version }))])
      for (const release of solutionFor(wanted) ?? []) kept.add(release);
    for (const release of newest) kept.add(release);
  }
  for (const { requires } of kept)
    for (const best of requires.flatMap((wanted) => bestFit(catalog, wanted) ?? [])) kept.add(best);
  return kept;
}

function checkedName(name: ByteString): string {
  if (!isName(name)) throw new UsageError(`"${name}" is not a name: use letters, digits and . _ + -`);
  return name;
}

function settle(catalog: Catalog, profile: string): PackageRelease[] {
  return rewording(
    () => resolve(catalog.requirementsOf(profile), (name) => catalog.versionsOf(name)),
    (error) => (error instanceof PackageError ? new PackageError(`profile ${profile}: ${error.message}`) : error),
  );
}

/** Throws unless every profile can be met. */
const releasesInProfiles = (catalog: Catalog) => [...catalog.profiles.keys()].flatMap((name) => settle(catalog, name));
