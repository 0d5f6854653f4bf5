import semver from 'semver';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { FileType } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { fetchObjects } from '../../installer/fetch.ts';
import type { PackageAction } from '../events.ts';
import { labelOf, type PackageRelease } from '../formats/catalog.ts';
import { headOf, nextLink } from '../formats/chain.ts';
import { encode, FORMAT } from '../formats/document.ts';
import { decodeManifest, type PackageManifest } from '../formats/manifest.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import { PackagePlanner } from './planner.ts';
import { FILES, type Goal, type Installed, type Inventory } from './records.ts';
import { RollbackStore } from './rollback-store.ts';
import { runScripts } from './scripts.ts';

type Step = readonly [action: PackageAction, subject: Installed];

const RECORD = { mode: FileType.regular | 0o644, uid: -1, gid: -1 };

/** Takes a host to its goal in one transaction, and then checks what it has installed. */
export async function applyGoal(goal: Goal, host: ManagedHost): Promise<void> {
  const { inventory, subscription, installer, invocation } = host;
  const steps = stepsTo(goal, inventory);
  if (steps.length === 0 && encode(goal.wishes).equals(encode(inventory.wishes))) return subscription.remember();
  const store = new RollbackStore(host);
  const before = inventory.packages.map(({ release }) => host.manifestOf(release));
  const after: PackageManifest[] = [];
  for (const each of goal.packages)
    after.push(before[inventory.packages.indexOf(each)] ?? (await obtainManifest(each.release, host)));
  const isTouched = ({ name }: PackageManifest) => steps.some(([, { release }]) => release.name === name);
  const touched = after.filter(isTouched);

  const planner = new PackagePlanner(host);
  const { plan } = planner;
  await planner.planFiles(before, after, touched, goal.repairs !== undefined);
  if (installer) {
    await store.supply(plan.changes);
    const { source } = subscription;
    source.bytesReceived += await fetchObjects(plan.changes, host.volumes, source, host.scratch, invocation.runtime);
    const leaving = before.filter((old) => !after.some(({ name }) => name === old.name));
    await runScripts('before-remove', leaving, host);
  }
  planner.planSnippets(after, [...before.filter(isTouched), ...touched]);
  const { changes } = plan;

  const made = [...planner.made];
  planner.putBytes(
    { volume: '', path: joinPath(host.statePath, FILES.installed) },
    encode(inventoryAfter(goal, steps, made, inventory)),
    RECORD,
  );
  if (installer) {
    await store.save(goal, before.filter(isTouched), changes);
    // A first install that is cut short must know its source; any other run replaces that only by succeeding.
    if (inventory.log.length === 0) subscription.remember();
    await installer.commit(plan, { objects: host.scratch }, false);
    subscription.remember();
    store.tidy(goal);
  }
  for (const change of changes)
    invocation.emit({
      type: 'change',
      action: !change.after ? 'remove' : change.before ? 'update' : 'install',
      path: `/${change.path}`,
    });
  for (const [action, { release }] of steps)
    invocation.emit({ type: 'package', action, name: release.name, version: release.version });
  for (const message of planner.warnings) invocation.emit({ type: 'warning', message });
  if (!installer) return;

  const faults = await new DriftChecker(host).findDrift(after, touched, made);
  const [fault] = faults.filter(({ path }) => !planner.spared.has(path.slice(1)));
  if (fault)
    throw new SyncError(Exit.fileIo, `after the install, ${fault.path} is not as ${fault.name} has it (${fault.kind})`);
  const arrived = touched.filter((manifest) => !before.includes(manifest));
  await runScripts('after-install', arrived, host);
}

function stepsTo({ packages, repairs }: Goal, inventory: Inventory): Step[] {
  const versionIn = (list: readonly Installed[], name: string) =>
    list.find(({ release }) => release.name === name)?.release.version;
  const removed = inventory.packages.filter(({ release }) => !versionIn(packages, release.name));
  const changed = packages.flatMap((each): Step[] => {
    const { name, version } = each.release;
    const old = versionIn(inventory.packages, name);
    if (inventory.packages.includes(each)) return repairs?.includes(name) ? [['repair', each]] : [];
    return [[!old ? 'install' : semver.gt(version, old) ? 'upgrade' : 'downgrade', each]];
  });
  return [...removed.map((each): Step => ['remove', each]), ...changed];
}

async function obtainManifest(release: PackageRelease, host: ManagedHost): Promise<PackageManifest> {
  const old = host.inventory.packages.find((each) => each.release.name === release.name)?.release;
  const read = ({ manifest }: PackageRelease) => host.readRecord(manifest.sha256, FILES.kept);
  const basis = read(release) ?? (old && read(old));
  const bytes = await host.subscription.source.document(release.manifest, `the manifest of ${labelOf(release)}`, basis);
  return decodeManifest(bytes, release);
}

function inventoryAfter(
  { wishes, packages }: Goal,
  steps: readonly Step[],
  made: readonly string[],
  inventory: Inventory,
): unknown {
  const log = [...inventory.log];
  for (const [action, { release, mirror }] of steps) {
    const { name, version, manifest } = release;
    log.push({ ...nextLink(log), action, name, version, mirror, manifest: manifest.sha256 });
  }
  return { format: FORMAT, wishes, packages, made, head: headOf(log), log };
}
