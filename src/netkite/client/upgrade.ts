import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { readWhole } from '../../engine/storage/files/read-whole.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import { InstallError } from '../../installer/plan.ts';
import { withScratch } from '../../installer/scratch.ts';
import { decodeManifest, MANIFEST, MAX_MANIFEST_BYTES, type ModuleManifest } from '../manifest.ts';
import { dueCommands } from './commands.ts';
import { FetchedContents } from './contents.ts';
import { modulesOf, type RoundModule } from './history.ts';
import { mergeManifests } from './merged-manifest.ts';
import { RoundPlanner } from './planner.ts';
import type { Round } from './round.ts';

const NOTHING: ModuleManifest = { errors: [], warnings: [], items: [] };

type PlannedUpgrade = Awaited<ReturnType<typeof planUpgrade>>;

/** Installs the modules of the round's `progress`, all or nothing. */
export async function upgrade(round: Round): Promise<void> {
  const { progress } = round;
  const { dryRun, emit } = round.context;
  let planned = await fetchAndPlan(round);
  const { manifests, merged, paths } = planned;
  for (const message of merged.warnings) round.warn(message);
  progress.isHeld = wasRolledBack(round, planned);
  if (progress.isHeld) {
    round.warn(
      'the module is as it was when it was rolled back; a change to it, or a round without -d, installs it again',
    );
    return round.runCommands(dueCommands(merged.commands ?? [], round.history.of(paths).pending, []), paths);
  }
  refuseErrors(round, planned);

  progress.bytesReceived = 0;
  while (!dryRun && !(await install(round, planned))) planned = await planUpgrade(round, manifests, round.pace);
  for (const change of planned.changes) emit({ type: 'change', ...change });
  for (const message of planned.warnings) round.warn(message);
  if (dryRun) await round.runChecks(planned.checks, paths);
  const due = dueCommands(merged.commands ?? [], round.history.of(paths).pending, planned.changedRules);
  await round.runCommands(due, paths);
}

/** A cycling client must not undo a rollback by itself. */
function wasRolledBack({ history, context }: Round, { modules }: PlannedUpgrade): boolean {
  if (context.config.get('idle') === 0 || history.undone?.root !== history.root) return false;
  const isAsBefore = ({ path, revision }: RoundModule) =>
    modules.some((now) => now.path === path && now.revision === revision);
  return modulesOf(history.undone).every(isAsBefore);
}

function refuseErrors(round: Round, { manifests, merged, checks }: PlannedUpgrade): void {
  const { config, emit } = round.context;
  const citing = (error: ByteString) => {
    const unknown = manifests.findIndex(({ isUnknownModule, errors }) => isUnknownModule && errors.includes(error));
    return unknown < 0 ? error : `${config.modules[unknown]?.place}: ${error}`;
  };
  for (const error of merged.errors) emit({ type: 'error', message: citing(error) });
  if (merged.errors.length > 0) throw new SyncError(Exit.fileSelection, '');
  const [source, command] = checks[0] ?? [];
  if (source !== undefined && !config.get('allow_run'))
    throw new SyncError(
      Exit.partial,
      `nothing is installed, since ${source} must pass the check "${command}" and allow_run is off; give --allow-run`,
    );
}

/** Manifests have mostly not changed, so the last are checked against this host while the server checks its own files. */
async function fetchAndPlan(round: Round): Promise<PlannedUpgrade> {
  const { state, pace, context } = round;
  const { modules } = round.progress;
  const planFor = (contents: readonly Buffer[], at: Pace) =>
    at.rest().then(() => planUpgrade(round, contents.map(decodeManifest), at));
  const holder = context.dryRun ? undefined : state?.directory;
  if (!holder) {
    const contents: Buffer[] = [];
    for (const { server } of modules) contents.push(await server.readManifest());
    return planFor(contents, pace);
  }
  const nameOf = (index: number) => (index === 0 ? MANIFEST : `${MANIFEST}.${index}`);
  const readAll = () => modules.map((_, index) => readWhole(holder.openFile(nameOf(index)), MAX_MANIFEST_BYTES));
  const last = modules.every((_, index) => holder.stat(nameOf(index))) ? readAll() : undefined;
  const guess = new Pace(context.runtime.signal);
  let early: Promise<PlannedUpgrade | undefined> | undefined;
  // If the guess fails, planning is done again and says why.
  const planEarly = () => {
    early ??= last && planFor(last, guess).catch(() => undefined);
  };
  let unchanged = 0;
  try {
    for (const [index, { server }] of modules.entries())
      if (!(await server.fetchManifest(holder, nameOf(index), planEarly))) unchanged++;
  } finally {
    if (unchanged < modules.length) guess.fail(new Error('the last manifest no longer holds'));
    await early;
  }
  return (unchanged === modules.length && (await early)) || planFor(readAll(), pace);
}

async function planUpgrade(round: Round, manifests: readonly ModuleManifest[], pace: Pace) {
  const modules = round.progress.modules.map((module, index) => {
    module.manifest = manifests[index] ?? NOTHING;
    const { where } = module.server;
    return { path: module.manifest.module ?? where.module, revision: module.manifest.revision, server: where };
  });
  const paths = modules.map(({ path }) => path);
  const merged = mergeManifests(manifests, round.context.config.get('overlap'));
  const wanted = merged.errors.length > 0 ? NOTHING : merged;
  const planned = await new RoundPlanner(round, wanted, round.history.of(paths), pace).run();
  const checks = dueCommands(merged.checks ?? [], [], planned.changedRules);
  return { ...planned, manifests, merged, modules, paths, checks };
}

/** Gives false if it has to be planned again, without an extended attribute that this host does not take. */
async function install(round: Round, planned: PlannedUpgrade): Promise<boolean> {
  try {
    await commitUpgrade(round, planned);
  } catch (error) {
    const names = planned.plan.changes.flatMap((change) => Object.keys(change.after?.xattrs ?? {}));
    const isRefused = (name: ByteString) =>
      error instanceof InstallError && error.message.includes(`: ${name}: Operation not `);
    const refused = names.find((name) => isRefused(name) && !round.refusedXattrs.has(name));
    if (refused === undefined) throw error;
    round.refusedXattrs.add(refused);
    return false;
  }
  if (round.state) planned.sums.save(round.state);
  return true;
}

async function commitUpgrade(round: Round, planned: PlannedUpgrade): Promise<void> {
  const { state, installer, history, root, progress } = round;
  const { config, runtime } = round.context;
  const { plan, paths, checks, changedRules } = planned;
  const { commands = [] } = planned.merged;
  const before = history.of(paths);
  const after = { ...planned.history, commands, pending: dueCommands(commands, before.pending, changedRules) };
  const [first, ...others] = planned.modules;
  const { changes } = plan;
  if (!state || !installer || !first || changes.length === 0) {
    if (history.last) installer?.topUpRoom();
    return history.update(paths, after, { last: history.last });
  }

  const last = { root: history.root, ...first, others, before, commands: dueCommands(commands, [], changedRules) };
  const check = checks.length > 0 ? () => round.runChecks(checks, paths) : undefined;
  await withScratch(runtime.storage, config.get('tmp_path'), state, async (scratch) => {
    await closing(new FetchedContents(scratch), async (objects) => {
      progress.bytesReceived = await objects.fetch(changes, progress.modules, root.volumes);
      await history.updateWith(paths, after, { last }, () => installer.commit(plan, { objects }, true, check));
    });
  });
}
