import type { ByteString } from '../core/bytes.ts';
import { asSyncError, Exit, SyncError, UsageError } from '../core/errors.ts';
import type { Environment } from '../options/option.ts';
import { type Command, parseCommand } from '../options/parse.ts';
import { OPTIONS } from '../options/table.ts';
import { splitWords } from '../options/words.ts';
import { errorLine, exitLine } from '../report/notices.ts';
import { Reporter } from '../report/reporter.ts';
import type { Terminal } from '../report/terminal.ts';
import { prepare, runJob } from '../session/client.ts';
import { End } from '../session/end.ts';
import { openStorage } from '../storage/open.ts';
import { processHost, stopOnSignals } from './process.ts';
import type { Program } from './program.ts';

export const kitesync: Program = {
  run: dispatch,
  failureLines: ({ message, exitCode }) => [...(message === '' ? [] : [errorLine(message)]), exitLine(exitCode)],
};

async function dispatch(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  if (/^--db-only(=|$)/.test(words[0] ?? '') || process.argv[1]?.endsWith('db')) {
    return (await import('./kitesyncdb.ts')).kitesyncdb.run(words, env, terminal);
  }
  if (asksForDaemon(words)) return (await import('./daemon.ts')).runDaemon(words, env, terminal);
  const isHelp = words.length === 1 && words[0] === '-h';
  const command = parseCommand(isHelp ? ['--help'] : words, { env, umask: process.umask() });
  const { help, version, server } = command.choices.said;
  terminal.configure(command.choices);
  if (version > 0) {
    const { versionJson, versionText } = await import('./version.ts');
    terminal.print((version > 1 ? versionJson : versionText)(openStorage().capabilities));
  } else if (help) terminal.print((await import('./help.ts')).helpText(help));
  else if (server) return (await import('./server.ts')).runServer(words, command, env, terminal);
  else if (command.paths.length > 0) return runClient(command, env, terminal);
  else {
    for (const line of (await import('./help.ts')).usageText().split(/^/m)) terminal.write('error', line);
    throw new UsageError('no source was given; --help lists the options');
  }
  return Exit.ok;
}

/** The daemon has an option table of its own. To a client, these words can only be another option's value or a path. */
function asksForDaemon(words: readonly ByteString[]): boolean {
  if (!words.some((word) => word === '--daemon' || word === '--check-config')) return false;
  try {
    splitWords(words, OPTIONS);
    return false;
  } catch {
    return true;
  }
}

async function runClient(command: Command, env: Environment, terminal: Terminal): Promise<number> {
  const controller = new AbortController();
  const end = new End(command.choices, processHost(env, controller.signal, false));
  const log = end.openLog((line) => terminal.write('warning', `${line}\n`));
  const reporter = new Reporter(command.choices, { screen: terminal, log, isServer: false });
  terminal.onBroken = () => controller.abort(new SyncError(Exit.diagnostics, 'write error on standard output'));
  try {
    // Until lists have been read from standard input, a signal must simply end us: no handler could run.
    const job = prepare(command, end);
    stopOnSignals(controller);
    const { statistics, exitCode } = await runJob(job, reporter.handle);
    reporter.finish(statistics, exitCode);
    return exitCode;
  } catch (failure) {
    const error = asSyncError(failure);
    reporter.abort(error);
    return error.exitCode;
  }
}
