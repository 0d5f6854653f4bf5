import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { partsOf } from '../../engine/core/path.ts';
import { readJournal } from '../../installer/journal.ts';
import { dueCommands } from './commands.ts';
import { type LastRound, modulesOf } from './history.ts';
import { ModuleSource } from './module-source.ts';
import type { Round } from './round.ts';

/** Undoes the last round that changed anything. Done again, it only finishes what the first time left. */
export async function rollBack(round: Round): Promise<void> {
  const { installer, history, state, root, recovered, progress, context } = round;
  const subject = recovered === 'unchecked round' ? history.abandoned : (history.last ?? history.undone);
  if (subject) checkIsMeant(subject, round);
  const modules = subject ? modulesOf(subject) : [];
  const paths = modules.map(({ path }) => path);
  const reportToItsServer = () => {
    progress.modules = modules.map(({ server }) => ({ server: new ModuleSource(context, server) }));
  };
  if (recovered === 'unchecked round') return reportToItsServer();

  const { commands, pending } = history.of(paths);
  const { last } = history;
  const due = dueCommands(commands, [...pending, ...(last?.commands ?? [])], []);
  const plan = root.createPlan();
  const journal = state && readJournal(state.directory, 'done');
  const saved = installer?.planRollback(plan);
  if (!saved && recovered !== 'rollback' && due.length === 0)
    throw new SyncError(Exit.fileSelection, 'there is no round to roll back');
  reportToItsServer();
  if (installer && journal && saved) {
    await closing(saved, async () => {
      await round.keepEdits(journal);
      const commit = () => installer.commit(plan, { saved }, false);
      if (context.dryRun) return;
      if (!last) await commit();
      else await history.updateWith(paths, { ...last.before, commands, pending: due }, { undone: last }, commit);
    });
  }
  for (const { volume, path, after, inPlace } of plan.changes)
    context.emit({
      type: 'change',
      action: inPlace ? 'change' : after ? 'upgrade' : 'remove',
      dev: volume,
      name: `/${path}`,
    });
  await round.runCommands(due, paths);
}

function checkIsMeant(last: LastRound, { history, context }: Round): void {
  if (last.root !== history.root)
    throw new SyncError(Exit.fileSelection, 'the last round with this state_path had another dest_root');
  const paths = modulesOf(last).map(({ path }) => `/${path}`);
  const other = context.config.askedModules.find(
    (name) => !paths.some((path) => path.endsWith(`/${partsOf(name).join('/')}`)),
  );
  if (other !== undefined)
    throw new SyncError(
      Exit.fileSelection,
      `the last round was of ${paths.join(' and ')}, not of "${other}", and only that round can be rolled back`,
    );
}
