import { processHost, stopOnSignals } from '../cli/process.ts';
import { asSyncError, type SyncError } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Command } from '../engine/options/parse.ts';
import { Reporter } from '../engine/report/reporter.ts';
import type { Screen } from '../engine/report/screen.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { prepare, runJob } from '../engine/session/client.ts';
import { End } from '../engine/session/end.ts';
import { withPlaces } from '../engine/session/file-systems.ts';
import type { Host, Result } from '../engine/session/runtime.ts';
import { keepFreedMemory } from '../engine/sys/allocator.ts';

/** What shows a transfer besides rsync's text, or in its place. */
export interface View {
  /** Where rsync's text goes. */
  readonly screen: Screen;
  readonly handle?: EventSink;
  finish?(result: Result): void;
  abort?(error: SyncError): void;
}

export function runClient(command: Command, env: Environment, terminal: Terminal): Promise<number> {
  const controller = new AbortController();
  const { choices } = command;
  return withPlaces(command, processHost(env, controller.signal, false), async (host) => {
    const end = new End(choices, choices.retries > 0 || choices.gitignore ? askingOnce(host) : host);
    const log = end.openLog((line) => terminal.write('warning', `${line}\n`));
    const views = choices.json || choices.bar || choices.why !== undefined ? await import('./views.ts') : undefined;
    const view: View = views?.viewFor(choices, env, terminal) ?? { screen: terminal };
    const reporter = new Reporter(choices, { screen: view.screen, log, isServer: false });
    const handle: EventSink = (event) => {
      view.handle?.(event);
      reporter.handle(event);
    };
    try {
      // Until lists have been read from standard input, a signal must simply end us: no handler could run.
      const job = prepare(command, end);
      stopOnSignals(controller, () => reporter.showProgress());
      if (job.route.remote) keepFreedMemory();
      const result = await runJob(job, handle);
      view.finish?.(result);
      reporter.finish(result.statistics, result.exitCode);
      return result.exitCode;
    } catch (failure) {
      const error = asSyncError(failure);
      view.abort?.(error);
      reporter.abort(error);
      return error.exitCode;
    }
  });
}

/** For a run that logs in more than once, and needs the same password each time. */
function askingOnce(host: Host): Host {
  const { input, askPassword } = host;
  return {
    ...host,
    input: input && { ...input, read: once(input.read) },
    askPassword: askPassword && once(askPassword),
  };
}

function once<Args extends unknown[], T>(get: (...args: Args) => T): (...args: Args) => T {
  let value: T | undefined;
  return (...args) => {
    value ??= get(...args);
    return value;
  };
}
