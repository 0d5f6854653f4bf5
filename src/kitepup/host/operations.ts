// The commands that work out a host's goal, and reach it or say how far off it is.
import type { Catalog, PackageRelease } from '../formats/catalog.ts';
import { PackageError, type Requirement } from '../formats/document.ts';
import { parseRequirement } from '../options.ts';
import { fits, newestFirst, resolve } from '../resolver.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import type { Goal, Installed } from './records.ts';
import { applyGoal, type PackageStep, stepsTo } from './transition.ts';

type Preference = (name: string, release: PackageRelease) => boolean;

const find = ({ inventory }: ManagedHost, name: string) =>
  inventory.packages.find(({ release }) => release.name === name);

function installed(host: ManagedHost, name: string): Installed {
  const found = find(host, name);
  if (!found) throw new PackageError(`${name} is not installed`);
  return found;
}

/** The packages named here get their newest versions, and the others move only if they must. */
export async function install(host: ManagedHost): Promise<void> {
  const { subscription, inventory, invocation } = host;
  const asked = invocation.options.operands.map(parseRequirement);
  const isAsked = (name: string) => asked.some((wanted) => wanted.name === name);
  const wishes = [...asked, ...inventory.wishes.filter(({ name }) => !isAsked(name))];
  const stays: Preference = (name, { version }) => !isAsked(name) && version === find(host, name)?.release.version;
  const goal = choose(host, await subscription.fetchCatalog(), wishes, stays, true);
  await applyGoal({ ...goal, confirmed: asked.map(({ name }) => name) }, host);
  warnOfProfile(host);
}

export async function update(host: ManagedHost): Promise<void> {
  await applyGoal(goalOfUpdate(host, await host.subscription.fetchCatalog()), host);
}

export async function status(host: ManagedHost): Promise<void> {
  const { emit, options } = host.invocation;
  if (options.profile === undefined) checkManaged(host);
  await host.subscription.fetchCatalog();
  const steps = stepsBehind(host);
  for (const [action, { release }] of steps)
    emit({ type: 'behind', action, name: release.name, version: release.version });
  host.unfinished = steps.length + announceUnfinished(host);
  if (host.unfinished === 0) emit({ type: 'message', message: 'up to date' });
}

/** What `update` would do, by the newest catalog that the host has seen. */
export function stepsBehind(host: ManagedHost): PackageStep[] {
  const { catalog } = host.subscription;
  return catalog ? stepsTo(goalOfUpdate(host, catalog), host.inventory) : [];
}

export async function remove(host: ManagedHost): Promise<void> {
  const names = host.invocation.options.operands.map((name) => installed(host, name).release.name);
  const wishes = host.inventory.wishes.filter(({ name }) => !names.includes(name));
  const kept = resolve(wishes, (name) => [installed(host, name).release]);
  for (const { name, requires } of kept) {
    const needed = requires.find((wanted) => names.includes(wanted.name));
    if (needed) throw new PackageError(`${name} requires ${needed.name}`);
  }
  await applyGoal({ wishes, packages: kept.map(({ name }) => installed(host, name)) }, host);
  warnOfProfile(host);
}

/** What the earlier version requires goes back with it, if it must. No repository is needed while the kept files last. */
export async function rollback(host: ManagedHost): Promise<void> {
  const { release: now, earlier } = installed(host, host.invocation.options.operands[0] ?? '');
  if (!earlier) throw new PackageError(`${now.name} has no earlier version on this host`);
  const { name, version } = earlier.release;
  const { inventory } = host;
  // A requirement that rules the earlier version out would undo this at the next update.
  const wishes = inventory.wishes.map((wanted) =>
    wanted.name === name && !fits(earlier.release, wanted) ? { name, range: version } : wanted,
  );
  const releases = resolve([{ name, range: version }, ...wishes], (each) =>
    [each === name ? [] : (find(host, each)?.release ?? []), find(host, each)?.earlier?.release ?? []].flat(),
  );
  const packages = releases.map((release): Installed => {
    const current = installed(host, release.name);
    if (release === current.release || !current.earlier) return current;
    const { release: left, mirror, signed } = current;
    return {
      ...current.earlier,
      installedAt: new Date().toISOString(),
      earlier: { release: left, mirror, signed },
      shunned: left.version,
    };
  });
  await applyGoal({ wishes, packages }, host);
}

export async function verify(host: ManagedHost): Promise<void> {
  const { inventory, invocation } = host;
  checkManaged(host);
  const names = invocation.options.operands.map((name) => installed(host, name).release.name);
  const isChosen = ({ name }: { name: string }) => names.length === 0 || names.includes(name);
  const all = inventory.packages.map(({ release }) => host.manifestOf(release));
  const drift = await new DriftChecker(host).findDrift(all, all.filter(isChosen));
  drift.forEach(invocation.emit);
  host.driftedFiles = drift.length;
  if (invocation.options.repair) await applyGoal({ ...inventory, repairs: drift.map(({ name }) => name) }, host);
  if (invocation.writes) host.driftedFiles = 0;
  host.unfinished = announceUnfinished(host, isChosen);
}

/** A check of a mistyped root must not pass for having found nothing to check. */
function checkManaged({ inventory, invocation, hasOpenJournal }: ManagedHost): void {
  if (inventory.log.length === 0 && !hasOpenJournal)
    throw new PackageError(`no package has been installed under ${invocation.options.root ?? '/'}`);
}

/** Gives the count of pending scripts, and of a transaction that is open. */
function announceUnfinished(host: ManagedHost, isChosen = (_: { name: string }) => true): number {
  const pending = host.inventory.pending?.filter(isChosen) ?? [];
  for (const { name, event } of pending) host.invocation.emit({ type: 'pending', script: event, name });
  return pending.length + Number(host.hasOpenJournal);
}

function goalOfUpdate(host: ManagedHost, catalog: Catalog): Goal {
  const { profile } = host.subscription.record;
  const wishes = profile === undefined ? host.inventory.wishes : catalog.requirementsOf(profile);
  const goal = choose(host, catalog, wishes, (name, { version }) => version !== find(host, name)?.shunned);
  return profile === undefined ? goal : { ...goal, confirmed: goal.packages.map(({ release }) => release.name) };
}

/** Among the versions that fit, those that are `isPreferred` are tried first, and then the newest. */
function choose(
  host: ManagedHost,
  catalog: Catalog,
  wishes: readonly Requirement[],
  isPreferred: Preference,
  keepsWithdrawn = false,
): Goal {
  const { url: mirror, trusted } = host.subscription.record;
  const releases = resolve(wishes, (name) => {
    const offered = newestFirst(catalog.releases.values(), name).sort(
      (a, b) => Number(isPreferred(name, b)) - Number(isPreferred(name, a)),
    );
    const current = find(host, name)?.release;
    const isWithdrawn = current && !offered.some(({ version }) => version === current.version);
    const stays = keepsWithdrawn && current && isPreferred(name, current);
    // One that has been withdrawn is left as soon as its package is updated, if there is anything to go to.
    return !isWithdrawn ? offered : stays ? [current, ...offered] : [...offered, current];
  });
  const packages = releases.map((release): Installed => {
    const current = find(host, release.name);
    if (current?.release.manifest.sha256 === release.manifest.sha256) return current;
    const earlier = current && { release: current.release, mirror: current.mirror, signed: current.signed };
    const origin = { mirror, signed: trusted !== undefined, installedAt: new Date().toISOString() };
    return { release: { ...release, withAttributes: true }, ...origin, earlier };
  });
  return { wishes, packages };
}

function warnOfProfile({ subscription, invocation }: ManagedHost): void {
  const { profile } = subscription.record;
  if (profile !== undefined)
    invocation.emit({ type: 'warning', message: `the next update will return this host to its profile, ${profile}` });
}
