// The commands of the gold server.
import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import { isWithin } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { openDirectory } from '../../installer/state.ts';
import { type Catalog, labelOf, type Release } from '../formats/catalog.ts';
import { encode, FORMAT, isName, isVersion, Refusal } from '../formats/document.ts';
import { decodeManifest } from '../formats/manifest.ts';
import { parseWish, required, type Task } from '../options.ts';
import { fits, newestFirst, resolve } from '../resolver.ts';
import { Keyring, ROLES } from './keys.ts';
import { packTexts, packTree } from './pack.ts';
import { Signer } from './signer.ts';
import { Store } from './store.ts';

const TIMESTAMP_DAYS = 30;
const VERSIONS_KEPT = 3;

function withSigner({ orders, runtime }: Task, work: (signer: Signer, store: Store) => unknown): Promise<void> {
  const create = orders.command === 'init';
  const [repo, keyPath] = [required(orders, 'repo'), required(orders, 'keys')];
  const checkApart = (keys: ByteString, top: ByteString) => {
    if (isWithin(keys, top)) throw new Refusal('the keys must be kept outside the repository, which is public');
  };
  checkApart(absolutePath(keyPath), absolutePath(repo));
  return Store.use(repo, runtime, { create, dryRun: orders.dryRun }, async (store) => {
    const keys = new Keyring(openDirectory(runtime.storage, keyPath, create));
    try {
      checkApart(keys.directory.path, store.top.path);
      const signer = new Signer(store, keys, orders.expires ?? TIMESTAMP_DAYS);
      if (!create) signer.load();
      else if (store.readMetadata('timestamp.json')) throw new Refusal(`${repo} is a repository already`);
      else if (keys.readAnchor()) throw new Refusal(`${keyPath} has the keys of a repository already`);
      await work(signer, store);
    } finally {
      keys.directory.close();
    }
  });
}

export function init(task: Task): Promise<void> {
  const { orders, emit } = task;
  orders.repo ??= orders.operands[0];
  return withSigner(task, (signer) => {
    signer.create();
    emit({ type: 'message', message: `made ${orders.repo}; give each host ${orders.keys}/root.json` });
  });
}

export function publish(task: Task): Promise<void> {
  const { orders, runtime, emit } = task;
  const [name, version] = [checkedName(required(orders, 'name')), required(orders, 'version')];
  if (!isVersion(version)) throw new UsageError(`--version ${version}: expected a version such as 1.2.0`);
  const [requires, conflicts] = [orders.requires.map(parseWish), orders.conflicts.map(parseWish)];
  const texts = packTexts(orders, runtime);
  const tree = orders.operands[0] ?? '';
  return withSigner(task, async (signer, store) => {
    const label = labelOf({ name, version });
    if (signer.catalog.log.some((entry) => entry.action === 'publish' && labelOf(entry) === label)) {
      throw new Refusal(`${label} has been published already, and a version never changes`);
    }
    const held = [orders.keys, orders.repo].find((path) => isWithin(absolutePath(path ?? ''), absolutePath(tree)));
    if (held) throw new Refusal(`${tree} holds ${held}, which must not be published`);
    const items = await packTree(tree, orders.configs, store, runtime);
    const bytes = encode({ format: FORMAT, name, version, items, ...texts });
    decodeManifest(bytes, { name, version });
    signer.record({ action: 'publish', name, version, manifest: store.addBytes(bytes), requires, conflicts });
    signer.commit();
    emit({ type: 'package', action: 'publish', name, version });
  });
}

export function setProfile(task: Task): Promise<void> {
  const { orders, emit } = task;
  const [name = '', ...wishes] = orders.operands;
  const profile = {
    name: checkedName(name),
    inherits: orders.inherits.map(checkedName),
    packages: wishes.map(parseWish),
    without: orders.without.map(checkedName),
  };
  return withSigner(task, (signer) => {
    signer.record({ action: 'profile', ...profile });
    releasesInProfiles(signer.catalog);
    signer.commit();
    emit({ type: 'message', message: `profile ${name}: ${settle(signer.catalog, name).map(labelOf).join(' ')}` });
  });
}

export const refresh = (task: Task): Promise<void> => withSigner(task, (signer) => signer.refresh());

export function rotate(task: Task): Promise<void> {
  const { operands } = task.orders;
  const unknown = operands.find((word) => !ROLES.some((role) => role === word));
  if (unknown !== undefined) throw new UsageError(`"${unknown}" is not a role; the roles are ${ROLES.join(', ')}`);
  const roles = ROLES.filter((role) => operands.length === 0 || operands.includes(role));
  return withSigner(task, (signer) => {
    signer.rotate(roles);
    task.emit({ type: 'message', message: `new keys for: ${roles.join(', ')}` });
  });
}

/** Withdraws the named releases or, with none named, the old ones that nothing needs. */
export function prune(task: Task): Promise<void> {
  const { orders, emit } = task;
  const named = orders.operands.map(parseWish);
  return withSigner(task, (signer, store) => {
    const { catalog } = signer;
    const all = [...catalog.releases.values()];
    const recent = all.filter((each) => newestFirst(all, each.name).indexOf(each) < (orders.keep ?? VERSIONS_KEPT));
    const kept = new Set([...recent, ...releasesInProfiles(catalog)]);
    for (const { requires } of kept) {
      for (const wish of requires)
        for (const best of newestFirst(all, wish.name)
          .filter((each) => fits(each, wish))
          .slice(0, 1))
          kept.add(best);
    }
    const stray = named.find((wish) => !all.some((each) => fits(each, wish)));
    if (stray) throw new Refusal(`there is no ${stray.name}@${stray.range}`);
    const unwanted = all.filter((each) =>
      named.length > 0 ? named.some((wish) => fits(each, wish)) : !kept.has(each),
    );
    for (const { name, version } of unwanted) signer.record({ action: 'withdraw', name, version });
    releasesInProfiles(catalog);
    if (unwanted.length > 0) signer.commit();
    for (const { name, version } of unwanted) emit({ type: 'package', action: 'withdraw', name, version });
    emit({ type: 'message', message: `${store.sweep(catalog, signer.currentFiles)} unused files removed` });
  });
}

function checkedName(name: ByteString): string {
  if (!isName(name)) throw new UsageError(`"${name}" is not a name: use letters, digits and . _ + -`);
  return name;
}

function settle(catalog: Catalog, profile: string): Release[] {
  try {
    return resolve(catalog.wishesOf(profile), (name) => newestFirst(catalog.releases.values(), name));
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(`profile ${profile}: ${error.message}`) : error;
  }
}

/** Throws unless every profile can be met. */
const releasesInProfiles = (catalog: Catalog) => [...catalog.profiles.keys()].flatMap((name) => settle(catalog, name));
