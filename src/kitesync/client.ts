import { processRuntime, stopOnSignals } from '../cli/process.ts';
import { Hints } from '../client/hints.ts';
import { prepare } from '../client/prepare.ts';
import { runTransfer } from '../client/run.ts';
import { asSyncError } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Command } from '../engine/options/parse.ts';
import { Reporter } from '../engine/report/reporter.ts';
import { isTerminal, type Terminal } from '../engine/report/terminal.ts';
import { withFileSystems } from '../engine/session/file-systems.ts';
import { withLocalPaths } from '../engine/session/local-paths.ts';
import { Setup } from '../engine/session/setup.ts';
import { keepFreedMemory } from '../engine/sys/allocator.ts';
import type { View } from './views.ts';

export async function runClient(written: Command, env: Environment, terminal: Terminal): Promise<number> {
  const controller = new AbortController();
  const hangups = written.options.watch ? new EventTarget() : undefined;
  const own = { ...processRuntime(env, controller.signal, false), hangups };
  const command = await withLocalPaths(written, own);
  const { options } = command;
  return withFileSystems(command, own, async (runtime) => {
    const end = new Setup(options, runtime);
    const log = end.openLog((line) => terminal.write('warning', `${line}\n`));
    const views =
      options.json || options.bar || options.listsSnapshots || options.why !== undefined
        ? await import('./views.ts')
        : undefined;
    const view: View = views?.viewFor(command, env, terminal) ?? { screen: terminal };
    const reporter = new Reporter(options, { screen: view.screen, log, isServer: false });
    let hints: Hints | undefined;
    const handle: EventSink = (event) => {
      hints?.hear(event);
      view.handle?.(event);
      reporter.handle(event);
    };
    try {
      // Until lists have been read from standard input, a signal must simply end us: no handler could run.
      const transfer = prepare(command, end);
      hints = new Hints(transfer);
      stopOnSignals(
        controller,
        () => reporter.showProgress(),
        hangups && (() => hangups.dispatchEvent(new Event('hangup'))),
      );
      if (!transfer.route.from.isOnDisk || !transfer.route.to.isOnDisk) keepFreedMemory();
      const mayAsk = (options.confirm || (options.delete && !options.dryRun && !options.listOnly)) && isTerminal(0);
      const result = await (mayAsk
        ? (await import('./questions.ts')).runAsking(transfer, handle, terminal)
        : runTransfer(transfer, handle));
      const ownCode = view.finish?.(result);
      reporter.finish(result.statistics, result.exitCode, hints.after(result.exitCode, '', isTerminal(2)));
      return typeof ownCode === 'number' ? ownCode : result.exitCode;
    } catch (failure) {
      const error = asSyncError(failure);
      view.abort?.(error);
      reporter.abort(error, hints?.after(error.exitCode, error.message));
      return error.exitCode;
    }
  });
}
