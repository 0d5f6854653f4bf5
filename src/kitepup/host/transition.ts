import { Exit, SyncError } from '../../engine/core/errors.ts';
import { FileType } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { writeWhole } from '../../engine/storage/files/write-whole.ts';
import type { PackageAction } from '../events.ts';
import { labelOf, type PackageRelease } from '../formats/catalog.ts';
import { headOf, nextLink } from '../formats/chain.ts';
import { encode, encodeDocument, type Pointer } from '../formats/document.ts';
import { decodeManifest, type PackageManifest } from '../formats/manifest.ts';
import { privateSumsTitle, withPlainSums } from '../formats/private-sums.ts';
import { compareVersions } from '../formats/versions.ts';
import { fits } from '../resolver.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import { PackagePlanner } from './planner.ts';
import {
  FILES,
  type Goal,
  type Installed,
  type Inventory,
  type Origin,
  originOf,
  SUMS_SUFFIX,
  waysBack,
} from './records.ts';
import { RollbackStore } from './rollback-store.ts';
import { runAfterInstall, runBeforeRemove, scriptsFor } from './scripts.ts';

export type PackageStep = readonly [action: PackageAction, subject: Installed];

const RECORD = { mode: FileType.regular | 0o644, uid: -1, gid: -1 };

/** Takes a host to its goal in one transaction, and then runs the scripts that are due, an earlier run's too. */
export async function applyGoal(goal: Goal, host: ManagedHost): Promise<void> {
  const { inventory, subscription, installer, invocation } = host;
  const steps = stepsTo(goal, inventory);
  if (steps.length > 0 || !encode(goal.wishes).equals(encode(inventory.wishes))) await transact(goal, steps, host);
  else if (installer) {
    subscription.remember();
    // A run that was killed may not have come to this.
    new RollbackStore(host).tidy(inventory);
  }
  if (!installer) return;
  // Removing or rolling back one package must not fail for another's script.
  const { command, operands } = invocation.options;
  const retries = !['remove', 'rollback'].includes(command) && !subscription.record.declinesScripts;
  const isChosen = (name: string) =>
    retries || operands.includes(name) || steps.some(([, { release }]) => release.name === name);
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
    await subscription.source.contentFor(plan.changes, host.volumes, host.scratch);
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
    spares: sparesFor(goal.packages, inventory),
    rolledBack: rolledBackAfter(goal, inventory),
    revision: (inventory.revision ?? 0) + 1,
    made: [...planner.made],
    originals: planner.hostFiles.originals,
    pending: [...stillPending, ...scriptsFor('after-install', arrived)],
    ...logAfter(steps, inventory),
  };
  planner.putBytes({ volume: '', path: joinPath(host.statePath, FILES.installed) }, encodeDocument(next), RECORD);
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
  for (const message of planner.warnings) invocation.warn(message);
  if (!installer) return;

  const faults = await new DriftChecker(host).findDrift(after, touched);
  const [fault] = faults.filter(({ path }) => !planner.spared.has(path.slice(1)));
  if (fault)
    throw new SyncError(Exit.fileIo, `after the install, ${fault.path} is not as ${fault.name} has it (${fault.kind})`);
}

async function obtainManifest(release: PackageRelease, host: ManagedHost): Promise<PackageManifest> {
  const old = host.inventory.packages.find((each) => each.release.name === release.name)?.release;
  const obtain = async (suffix: string, pointer: Pointer, title: string) => {
    const read = ({ manifest }: PackageRelease) => host.readRecord(manifest.sha256 + suffix, FILES.kept);
    const bytes = await host.subscription.source.document(pointer, title, read(release) ?? (old && read(old)));
    if (!read(release)?.equals(bytes)) writeWhole(host.scratch, release.manifest.sha256 + suffix, bytes);
    return bytes;
  };
  const manifest = decodeManifest(await obtain('', release.manifest, `the manifest of ${labelOf(release)}`), release);
  if (!manifest.privateSums) return manifest;
  return withPlainSums(manifest, await obtain(SUMS_SUFFIX, manifest.privateSums, privateSumsTitle(manifest)));
}

/** What the packages' earlier versions require, of all that the host has had until now, and would otherwise lose. */
function sparesFor(packages: readonly Installed[], inventory: Inventory): Origin[] {
  const earlier = waysBack({ packages: [...packages] });
  const atHand = [...earlier, ...inventory.packages.map(originOf), ...waysBack(inventory)];
  const needed = new Set(earlier);
  for (const { release } of needed) {
    for (const wanted of release.requires) {
      const meets = (origin: Origin) => fits(origin.release, wanted);
      const spare = packages.some(meets) ? undefined : atHand.find(meets);
      if (spare) needed.add(spare);
    }
  }
  return [...needed].slice(earlier.length);
}

/** A release is forgiven once it is installed again, or its package has gone. */
function rolledBackAfter({ packages, rejected = [] }: Goal, { rolledBack = [] }: Inventory): string[] {
  return [...new Set([...rolledBack, ...rejected.map(labelOf)])].filter((label) =>
    packages.some(({ release }) => label.startsWith(`${release.name}@`) && label !== labelOf(release)),
  );
}

function logAfter(steps: readonly PackageStep[], inventory: Inventory): Pick<Inventory, 'head' | 'log'> {
  const log = [...inventory.log];
  for (const [action, { release, mirror }] of steps) {
    const { name, version, manifest } = release;
    log.push({ ...nextLink(log), action, name, version, mirror, manifest: manifest.sha256 });
  }
  return { head: headOf(log), log };
}
