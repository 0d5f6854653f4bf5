// The commands that work out a host's goal, and reach it or say how far off it is.
import { SyncError, UsageError } from '../../engine/core/errors.ts';
import { excepting } from '../../engine/core/failures.ts';
import { failedWith } from '../../engine/storage/error.ts';
import { type Catalog, labelOf, type PackageRelease } from '../formats/catalog.ts';
import { PackageError, type Requirement } from '../formats/document.ts';
import { compareVersions } from '../formats/versions.ts';
import { parseRequirement } from '../options.ts';
import { fits, resolve } from '../resolver.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import { type Goal, type Installed, originOf, type PendingScript, waysBack } from './records.ts';
import { applyGoal, type PackageStep, stepsTo } from './transition.ts';

const find = ({ inventory }: ManagedHost, name: string) =>
  inventory.packages.find(({ release }) => release.name === name);

export function installed(host: ManagedHost, name: string): Installed {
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
  const catalog = await subscription.fetchCatalog();
  const releases = resolve(wishes, (name) => {
    const current = find(host, name)?.release;
    const candidates = candidatesOf(name, catalog, host);
    return isAsked(name) ? candidates : preferring(candidates, ({ version }) => version === current?.version);
  });
  const goal = goalOf(wishes, releases, catalog, host);
  await applyGoal({ ...goal, confirmed: asked.map(({ name }) => name) }, host);
  warnOfProfile(host);
}

export async function update(host: ManagedHost): Promise<void> {
  const catalog = await host.subscription.fetchCatalog();
  const goal = goalOfUpdate(host, catalog);
  await applyGoal(goal, host);
  for (const { release } of goal.packages.filter((each) => isWithdrawn(each.release, catalog)))
    host.invocation.warn(`${labelOf(release)} has been withdrawn, but no other version fits`);
  if (host.inventory.log.length === 0 && goal.packages.length === 0)
    host.invocation.warn('this host has no packages; give --profile, or use install');
}

export async function status(host: ManagedHost): Promise<void> {
  const { subscription, invocation } = host;
  const { emit, warn, options, runtime } = invocation;
  if (options.profile === undefined) checkManaged(host);
  try {
    await subscription.fetchCatalog();
  } catch (error) {
    runtime.signal.throwIfAborted();
    const isOutside = failedWith(error) || (error instanceof SyncError && !(error instanceof UsageError));
    if (!isOutside || !subscription.catalog) throw error;
    host.unanswered = error;
    warn(`going by the catalog of the last update, since: ${error.message}`);
  }
  const steps = stepsBehind(host);
  for (const [action, { release }] of steps)
    emit({ type: 'behind', action, name: release.name, version: release.version });
  for (const label of host.inventory.rolledBack ?? [])
    if (subscription.catalog?.versionsOf(label.replace(/@.*/, '')).map(labelOf)[0] === label)
      emit({ type: 'message', message: `${label} was rolled back, so update passes over it` });
  host.unfinished = steps.length + announceUnfinished(host);
  if (host.unfinished === 0)
    emit({ type: 'message', message: host.unanswered ? 'up to date as of then' : 'up to date' });
  if (host.unanswered) host.unfinished++;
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

/** What the earlier version requires goes back with it, if it must. It leaves no way forward, so it can be run again. */
export async function rollback(host: ManagedHost): Promise<void> {
  const { inventory, invocation } = host;
  const { release: now, earlier } = installed(host, invocation.options.operands[0] ?? '');
  if (!earlier) {
    const left = inventory.rolledBack?.findLast((label) => label.startsWith(`${now.name}@`));
    if (!left)
      throw new PackageError(`${now.name} has no earlier version on this host; install NAME@VERSION fetches one`);
    invocation.emit({ type: 'message', message: `${left} has been rolled back already; ${labelOf(now)} stays` });
    return applyGoal(inventory, host);
  }
  const { name, version } = earlier.release;
  // A requirement that rules the earlier version out would undo this at the next update.
  const wishes = inventory.wishes.map((wanted) =>
    wanted.name === name && !fits(earlier.release, wanted) ? { name, range: version } : wanted,
  );
  const origins = [...inventory.packages, ...waysBack(inventory)];
  const releases = resolve([{ name, range: version }, ...wishes], (each) =>
    each === name ? [earlier.release] : origins.flatMap(({ release }) => (release.name === each ? release : [])),
  );
  const installedAt = new Date().toISOString();
  const packages = releases.flatMap(
    (release): Installed | Installed[] =>
      inventory.packages.find((each) => each.release === release) ??
      origins.filter((each) => each.release === release).map((origin) => ({ ...origin, installedAt })),
  );
  const rejected = inventory.packages.filter((each) => !packages.includes(each)).map(({ release }) => release);
  await applyGoal({ wishes, packages, rejected }, host);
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
  const repairs = drift.map(({ name }) => name);
  if (invocation.options.repair) await applyGoal({ ...inventory, repairs }, host);
  if (invocation.writes) host.driftedFiles = 0;
  host.unfinished = announceUnfinished(host, isChosen);
}

/** A check of a mistyped root must not pass for having found nothing to check. */
function checkManaged({ inventory, invocation, hasOpenJournal }: ManagedHost): void {
  if (inventory.log.length === 0 && !hasOpenJournal)
    throw new PackageError(`no package has been installed under ${invocation.options.root ?? '/'}`);
}

/** The pending scripts, but for those that the host has declined to run. */
export function dueScripts({ inventory: { pending = [] }, subscription }: ManagedHost): PendingScript[] {
  return pending.length > 0 && subscription.record.declinesScripts ? [] : pending;
}

/** Gives the count of pending scripts, and of a transaction that is open. */
function announceUnfinished(host: ManagedHost, isChosen = (_: { name: string }) => true): number {
  const pending = dueScripts(host).filter(isChosen);
  for (const { name, event } of pending) host.invocation.emit({ type: 'pending', script: event, name });
  return pending.length + Number(host.hasOpenJournal);
}

function goalOfUpdate(host: ManagedHost, catalog: Catalog): Goal {
  const { profile } = host.subscription.record;
  const wishes = profile === undefined ? host.inventory.wishes : catalog.requirementsOf(profile);
  const isSound = (release: PackageRelease) => !host.inventory.rolledBack?.includes(labelOf(release));
  const releases =
    excepting(PackageError, () => resolve(wishes, (name) => candidatesOf(name, catalog, host).filter(isSound))) ??
    resolve(wishes, (name) => preferring(candidatesOf(name, catalog, host), isSound));
  const goal = goalOf(wishes, releases, catalog, host);
  return profile === undefined ? goal : { ...goal, confirmed: releases.map(({ name }) => name) };
}

const preferring = (releases: readonly PackageRelease[], isPreferred: (release: PackageRelease) => boolean) =>
  releases.toSorted((a, b) => Number(isPreferred(b)) - Number(isPreferred(a)));

const isWithdrawn = (release: PackageRelease, catalog: Catalog) => !catalog.releases.has(labelOf(release));

/** The newest first. An installed version that has been withdrawn comes last, so it stays only if no other will do. */
function candidatesOf(name: string, catalog: Catalog, host: ManagedHost): PackageRelease[] {
  const current = find(host, name)?.release;
  return [...catalog.versionsOf(name), ...(current && isWithdrawn(current, catalog) ? [current] : [])];
}

function goalOf(
  wishes: readonly Requirement[],
  releases: readonly PackageRelease[],
  catalog: Catalog,
  host: ManagedHost,
): Goal {
  const { url: mirror, trusted } = host.subscription.record;
  const origin = { mirror, signed: trusted !== undefined, installedAt: new Date().toISOString() };
  const rejected: PackageRelease[] = [];
  const packages = releases.map((release): Installed => {
    const current = find(host, release.name);
    if (current?.release.manifest.sha256 === release.manifest.sha256) return current;
    // To step down from a withdrawn version is a rollback, which a second one must not undo.
    const isRetreat = current && isWithdrawn(current.release, catalog) && compareVersions(release, current.release) < 0;
    if (isRetreat) rejected.push(current.release);
    return { release, ...origin, earlier: current && !isRetreat ? originOf(current) : undefined };
  });
  return { wishes, packages, rejected };
}

function warnOfProfile({ subscription, invocation }: ManagedHost): void {
  const { profile } = subscription.record;
  if (profile !== undefined) invocation.warn(`the next update will return this host to its profile, ${profile}`);
}
