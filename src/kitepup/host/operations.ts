// The commands that change a host. Each works out a goal, and reaches it.
import type { Catalog, Release } from '../formats/catalog.ts';
import { Refusal, type Wish } from '../formats/document.ts';
import { parseWish } from '../options.ts';
import { fits, newestFirst, resolve } from '../resolver.ts';
import { Inspector } from './drift.ts';
import type { Installed } from './records.ts';
import type { Site } from './managed-host.ts';
import { reach } from './transition.ts';

const find = ({ holdings }: Site, name: string) => holdings.packages.find(({ release }) => release.name === name);

function installed(site: Site, name: string): Installed {
  const found = find(site, name);
  if (!found) throw new Refusal(`${name} is not installed`);
  return found;
}

/** The packages named here get their newest versions, and the others move only if they must. */
export async function install(site: Site): Promise<void> {
  const { subscription, holdings, task } = site;
  const asked = task.orders.operands.map(parseWish);
  const isAsked = (name: string) => asked.some((wish) => wish.name === name);
  const wishes = [...asked, ...holdings.wishes.filter(({ name }) => !isAsked(name))];
  await converge(
    site,
    await subscription.fetchCatalog(),
    wishes,
    (name, { version }) => !isAsked(name) && version === find(site, name)?.release.version,
  );
  warnOfProfile(site);
}

export async function update(site: Site): Promise<void> {
  const catalog = await site.subscription.fetchCatalog();
  const { profile } = site.subscription.record;
  const wishes = profile === undefined ? site.holdings.wishes : catalog.wishesOf(profile);
  await converge(site, catalog, wishes, (name, { version }) => version !== find(site, name)?.shunned);
}

export async function remove(site: Site): Promise<void> {
  const names = site.task.orders.operands.map((name) => installed(site, name).release.name);
  const wishes = site.holdings.wishes.filter(({ name }) => !names.includes(name));
  const kept = resolve(wishes, (name) => [installed(site, name).release]);
  for (const { name, requires } of kept) {
    const needed = requires.find((wish) => names.includes(wish.name));
    if (needed) throw new Refusal(`${name} requires ${needed.name}`);
  }
  await reach({ wishes, packages: kept.map(({ name }) => installed(site, name)) }, site);
  warnOfProfile(site);
}

/** What the earlier version requires goes back with it, if it must. No repository is needed while the kept files last. */
export async function rollback(site: Site): Promise<void> {
  const { release: now, earlier } = installed(site, site.task.orders.operands[0] ?? '');
  if (!earlier) throw new Refusal(`${now.name} has no earlier version on this host`);
  const { name, version } = earlier.release;
  const { holdings } = site;
  // A wish that rules the earlier version out would undo this at the next update.
  const wishes = holdings.wishes.map((wish) =>
    wish.name === name && !fits(earlier.release, wish) ? { name, range: version } : wish,
  );
  const releases = resolve([{ name, range: version }, ...wishes], (each) =>
    [find(site, each)?.release ?? [], find(site, each)?.earlier?.release ?? []].flat(),
  );
  const packages = releases.map((release): Installed => {
    const current = installed(site, release.name);
    if (release === current.release || !current.earlier) return current;
    const { release: left, mirror, signed } = current;
    return {
      ...current.earlier,
      installedAt: new Date().toISOString(),
      earlier: { release: left, mirror, signed },
      shunned: left.version,
    };
  });
  await reach({ wishes, packages }, site);
}

export async function verify(site: Site): Promise<void> {
  const { holdings, task } = site;
  const names = task.orders.operands.map((name) => installed(site, name).release.name);
  const all = holdings.packages.map(({ release }) => site.manifestOf(release));
  const drift = await new Inspector(site).findDrift(
    all,
    all.filter(({ name }) => names.length === 0 || names.includes(name)),
    holdings.made,
  );
  drift.forEach(task.emit);
  if (task.orders.repair && drift.length > 0)
    await reach({ ...holdings, repairs: drift.map(({ name }) => name) }, site);
  site.drift = task.orders.repair && !task.orders.dryRun ? 0 : drift.length;
}

/** Among the versions that fit, those that are `isFavoured` are tried first, and then the newest. */
function converge(
  site: Site,
  catalog: Catalog,
  wishes: readonly Wish[],
  isFavoured: (name: string, release: Release) => boolean,
): Promise<void> {
  const { url: mirror, trusted } = site.subscription.record;
  const releases = resolve(wishes, (name) => {
    const offered = newestFirst(catalog.releases.values(), name).sort(
      (a, b) => Number(isFavoured(name, b)) - Number(isFavoured(name, a)),
    );
    const current = find(site, name)?.release;
    const isWithdrawn = current && !offered.some(({ version }) => version === current.version);
    const stays = site.task.orders.command === 'install' && current && isFavoured(name, current);
    // One that has been withdrawn is left as soon as its package is updated, if there is anything to go to.
    return !isWithdrawn ? offered : stays ? [current, ...offered] : [...offered, current];
  });
  const packages = releases.map((release): Installed => {
    const current = find(site, release.name);
    if (current?.release.manifest.sha256 === release.manifest.sha256) return current;
    const earlier = current && { release: current.release, mirror: current.mirror, signed: current.signed };
    return { release, mirror, signed: trusted !== undefined, installedAt: new Date().toISOString(), earlier };
  });
  return reach({ wishes, packages }, site);
}

function warnOfProfile({ subscription, task }: Site): void {
  const { profile } = subscription.record;
  if (profile !== undefined)
    task.emit({ type: 'warning', message: `the next update will return this host to its profile, ${profile}` });
}
