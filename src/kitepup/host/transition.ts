import semver from 'semver';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { FileType } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import { fetchObjects } from '../../installer/fetch.ts';
import type { PackageAction } from '../events.ts';
import { labelOf, type Release } from '../formats/catalog.ts';
import { headOf, nextLink } from '../formats/chain.ts';
import { encode, FORMAT, type Wish } from '../formats/document.ts';
import { decodeManifest, type Manifest } from '../formats/manifest.ts';
import { Inspector } from './drift.ts';
import { Keep } from './rollback-store.ts';
import { Planner } from './planner.ts';
import { FILES, type Holdings, type Installed } from './records.ts';
import { runScripts } from './scripts.ts';
import type { Site } from './managed-host.ts';

/** What a host is to have. A package that does not change is the very object that the holdings have. */
export interface Goal {
  readonly wishes: readonly Wish[];
  readonly packages: readonly Installed[];
  /** The packages whose files are to be put right, though their versions stay. */
  readonly repairs?: readonly string[];
}

type Step = readonly [action: PackageAction, subject: Installed];

const RECORD = { mode: FileType.regular | 0o644, uid: -1, gid: -1 };

/** Takes a host to its goal in one transaction, and then checks what it has installed. */
export async function reach(goal: Goal, site: Site): Promise<void> {
  const { holdings, subscription, installer, task } = site;
  const steps = stepsTo(goal, holdings);
  if (steps.length === 0 && encode(goal.wishes).equals(encode(holdings.wishes))) return subscription.remember();
  const keep = new Keep(site);
  const before = holdings.packages.map(({ release }) => site.manifestOf(release));
  const after: Manifest[] = [];
  for (const each of goal.packages)
    after.push(before[holdings.packages.indexOf(each)] ?? (await obtainManifest(each.release, keep, site)));
  const isTouched = ({ name }: Manifest) => steps.some(([, { release }]) => release.name === name);
  const touched = after.filter(isTouched);

  const planner = new Planner(site);
  const { plan } = planner;
  await planner.planFiles(before, after, touched, goal.repairs !== undefined);
  if (installer) {
    await keep.supply(plan.changes);
    subscription.source.bytesReceived += await fetchObjects(
      plan.changes,
      site.volumes,
      subscription.source,
      site.scratch,
      task.runtime,
    );
    await runScripts(
      'before-remove',
      before.filter((old) => !after.some(({ name }) => name === old.name)),
      site,
    );
  }
  planner.planSnippets(after, [...before.filter(isTouched), ...touched]);
  const { changes } = plan;

  const made = [...planner.made];
  planner.putBytes(
    { volume: '', path: joinPath(site.statePath, FILES.installed) },
    encode(holdingsAfter(goal, steps, made, holdings)),
    RECORD,
  );
  if (installer) {
    await keep.save(goal, before.filter(isTouched), changes);
    // A first install that is cut short must know its source; any other run replaces that only by succeeding.
    if (holdings.log.length === 0) subscription.remember();
    await installer.commit(plan, { objects: site.scratch }, false);
    subscription.remember();
    keep.tidy(goal);
  }
  for (const change of changes)
    task.emit({
      type: 'change',
      action: !change.after ? 'remove' : change.before ? 'update' : 'install',
      path: `/${change.path}`,
    });
  for (const [action, { release }] of steps)
    task.emit({ type: 'package', action, name: release.name, version: release.version });
  for (const message of planner.warnings) task.emit({ type: 'warning', message });
  if (!installer) return;

  const faults = await new Inspector(site).findDrift(after, touched, made);
  const [fault] = faults.filter(({ path }) => !planner.spared.has(path.slice(1)));
  if (fault)
    throw new SyncError(Exit.fileIo, `after the install, ${fault.path} is not as ${fault.name} has it (${fault.kind})`);
  await runScripts(
    'after-install',
    touched.filter((manifest) => !before.includes(manifest)),
    site,
  );
}

function stepsTo({ packages, repairs }: Goal, holdings: Holdings): Step[] {
  const versionIn = (list: readonly Installed[], name: string) =>
    list.find(({ release }) => release.name === name)?.release.version;
  const removed = holdings.packages.filter(({ release }) => !versionIn(packages, release.name));
  const changed = packages.flatMap((each): Step[] => {
    const { name, version } = each.release;
    const old = versionIn(holdings.packages, name);
    if (holdings.packages.includes(each)) return repairs?.includes(name) ? [['repair', each]] : [];
    return [[!old ? 'install' : semver.gt(version, old) ? 'upgrade' : 'downgrade', each]];
  });
  return [...removed.map((each): Step => ['remove', each]), ...changed];
}

async function obtainManifest(release: Release, keep: Keep, site: Site): Promise<Manifest> {
  const old = site.holdings.packages.find((each) => each.release.name === release.name)?.release;
  const likeness = keep.read(release.manifest.sha256) ?? (old && keep.read(old.manifest.sha256));
  return decodeManifest(
    await site.subscription.source.document(release.manifest, `the manifest of ${labelOf(release)}`, likeness),
    release,
  );
}

function holdingsAfter(
  { wishes, packages }: Goal,
  steps: readonly Step[],
  made: readonly string[],
  holdings: Holdings,
): unknown {
  const log = [...holdings.log];
  for (const [action, { release, mirror }] of steps) {
    log.push({
      ...nextLink(log),
      action,
      name: release.name,
      version: release.version,
      mirror,
      manifest: release.manifest.sha256,
    });
  }
  return { format: FORMAT, wishes, packages, made, head: headOf(log), log };
}
