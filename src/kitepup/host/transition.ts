import { Exit, SyncError } from '../../engine/core/errors.ts';
import { FileType } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { fetchObjects } from '../../installer/fetch.ts';
import type { PackageAction } from '../events.ts';
import { labelOf } from '../formats/catalog.ts';
import { headOf, nextLink } from '../formats/chain.ts';
import { encode } from '../formats/document.ts';
import type { PackageManifest } from '../formats/manifest.ts';
import { compareVersions } from '../formats/versions.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import { PackagePlanner } from './planner.ts';
import { encodeInventory, FILES, type Goal, type Installed, type InstalledRelease, type Inventory } from './records.ts';
import { RollbackStore } from './rollback-store.ts';
import { dueScripts, runAfterInstall, runBeforeRemove } from './scripts.ts';

export type PackageStep = readonly [action: PackageAction, subject: Installed];

const RECORD = { mode: FileType.regular | 0o644, uid: -1, gid: -1 };

/** Takes a host to its goal in one transaction, and then runs the scripts that are due, an earlier run's too. */
export async function applyGoal(goal: Goal, host: ManagedHost): Promise<void> {
  const { inventory, subscription, installer, invocation } = host;
  const steps = stepsTo(goal, inventory);
  if (steps.length === 0 && encode(goal.wishes).equals(encode(inventory.wishes))) subscription.remember();
  else await transact(goal, steps, host);
  if (!installer) return;
  // Removing or rolling back one package must not fail for another's script.
  const retries = !['remove', 'rollback'].includes(invocation.options.command);
  const isChosen = (name: string) => retries || steps.some(([, { release }]) => release.name === name);
  const { pending = [] } = host.inventory;
  host.setPending(pending.filter(({ name, event }) => event !== 'before-remove' || !goal.confirmed?.includes(name)));
  await runAfterInstall(isChosen, host);
}

export function stepsTo({ packages, repairs }: Goal, inventory: Inventory): PackageStep[] {
  const releaseIn = (list: readonly Installed[], name: string) =>
    list.find(({ release }) => release.name === name)?.release;
  const removed = inventory.packages.filter(({ release }) => !releaseIn(packages, release.name));
  const changed = packages.flatMap((each): PackageStep[] => {
    const { name } = each.release;
    const old = releaseIn(inventory.packages, name);
    if (inventory.packages.includes(each)) return repairs?.includes(name) ? [['repair', each]] : [];
    return [[!old ? 'install' : compareVersions(each.release, old) > 0 ? 'upgrade' : 'downgrade', each]];
  });
  return [...removed.map((each): PackageStep => ['remove', each]), ...changed];
}

/** Makes the changes, and checks what it has installed. */
async function transact(goal: Goal, steps: readonly PackageStep[], host: ManagedHost): Promise<void> {
  const { inventory, subscription, installer, invocation } = host;
  const store = new RollbackStore(host);
  const before = inventory.packages.map(({ release }) => host.manifestOf(release));
  const after: PackageManifest[] = [];
  for (const each of goal.packages)
    after.push(before[inventory.packages.indexOf(each)] ?? (await obtainManifest(each.release, host)));
  const isTouched = ({ name }: PackageManifest) => steps.some(([, { release }]) => release.name === name);
  const touched = after.filter(isTouched);
  const outgoing = before.filter((manifest) => !after.includes(manifest));

  const planner = new PackagePlanner(host);
  const { plan } = planner;
  await planner.planFiles(before, after, touched);
  if (installer) {
    await store.supply(plan.changes);
    const { source } = subscription;
    source.bytesReceived += await fetchObjects(plan.changes, host.volumes, source, host.scratch, invocation.runtime);
    await runBeforeRemove(
      outgoing.filter((old) => !after.some(({ name }) => name === old.name)),
      host,
    );
  }
  await planner.planSnippets(before, after, [...before.filter(isTouched), ...touched]);
  const { changes } = plan;

  const arrived = installer ? touched.filter((manifest) => !before.includes(manifest)) : [];
  const stillPending = inventory.pending?.filter(({ name }) => !outgoing.some((old) => old.name === name)) ?? [];
  const next: Inventory = {
    wishes: [...goal.wishes],
    packages: [...goal.packages],
    made: [...planner.made],
    originals: planner.hostFiles.originals,
    pending: [...stillPending, ...dueScripts('after-install', arrived, host)],
    ...logAfter(steps, inventory),
  };
  planner.putBytes({ volume: '', path: joinPath(host.statePath, FILES.installed) }, encodeInventory(next), RECORD);
  if (installer) {
    await store.save(next, outgoing, after, changes);
    // A first install that is cut short must know its source; any other run replaces that only by succeeding.
    if (inventory.log.length === 0) subscription.remember();
    await installer.commit(plan, { objects: host.scratch }, false);
    host.inventory = next;
    subscription.remember();
    store.tidy(next);
  }
  for (const { path, before: old, after: fresh } of changes)
    invocation.emit({ type: 'change', action: !fresh ? 'remove' : old ? 'update' : 'install', path: `/${path}` });
  for (const [action, { release }] of steps)
    invocation.emit({ type: 'package', action, name: release.name, version: release.version });
  for (const message of planner.warnings) invocation.emit({ type: 'warning', message });
  if (!installer) return;

  const faults = await new DriftChecker(host).findDrift(after, touched);
  const [fault] = faults.filter(({ path }) => !planner.spared.has(path.slice(1)));
  if (fault)
    throw new SyncError(Exit.fileIo, `after the install, ${fault.path} is not as ${fault.name} has it (${fault.kind})`);
}

async function obtainManifest(release: InstalledRelease, host: ManagedHost): Promise<PackageManifest> {
  const old = host.inventory.packages.find((each) => each.release.name === release.name)?.release;
  const read = ({ manifest }: InstalledRelease) => host.readRecord(manifest.sha256, FILES.kept);
  const basis = read(release) ?? (old && read(old));
  const title = `the manifest of ${labelOf(release)}`;
  return host.manifestOf(release, await host.subscription.source.document(release.manifest, title, basis));
}

function logAfter(steps: readonly PackageStep[], inventory: Inventory): Pick<Inventory, 'head' | 'log'> {
  const log = [...inventory.log];
  for (const [action, { release, mirror }] of steps) {
    const { name, version, manifest } = release;
    log.push({ ...nextLink(log), action, name, version, mirror, manifest: manifest.sha256 });
  }
  return { head: headOf(log), log };
}
