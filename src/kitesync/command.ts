import { processUmask } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { withSmallYoungHeap } from '../cli/young-heap.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, UsageError } from '../engine/core/errors.ts';
import { excepting } from '../engine/core/failures.ts';
import { IS_WINDOWS, systemPath } from '../engine/core/windows.ts';
import { parseLocation } from '../engine/options/location.ts';
import type { Environment } from '../engine/options/option.ts';
import { type Command, commandOf } from '../engine/options/parse.ts';
import { OPTIONS } from '../engine/options/table.ts';
import { splitWords } from '../engine/options/words.ts';
import { errorLine, exitLine } from '../engine/report/notices.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { homeOf } from '../engine/session/local-paths.ts';
import { openStorage } from '../engine/storage/open.ts';
import { launcher } from '../engine/sys/launcher.ts';
import { splitWithAliases } from './aliases.ts';
import { runClient } from './client.ts';

export const kitesync: Program = {
  run: dispatch,
  failureLines: ({ message, exitCode }) => [...(message === '' ? [] : [errorLine(message)]), exitLine(exitCode)],
};

async function dispatch(typed: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const isEscaped = IS_WINDOWS && typed[0] === '--server';
  const words = isEscaped ? (await import('./unescape.ts')).unescapeWords(typed, homeOf(env)) : typed;
  if (/^--db-only(=|$)/.test(words[0] ?? '') || process.argv[1]?.endsWith('db')) {
    return (await import('../kitesyncdb/command.ts')).kitesyncdb.run(words, env, terminal);
  }
  if (asksForDaemon(words)) return (await import('../daemon/command.ts')).runDaemon(words, env, terminal);
  const isHelp = words.length === 1 && words[0] === '-h';
  const { given, paths } = splitWithAliases(isHelp ? ['--help'] : words, env);
  const command = commandOf(given, paths, { env, umask: processUmask() });
  const { help, version, server } = command.options.asGiven;
  terminal.configure(command.options);
  if (version > 0) {
    const { versionJson, versionText } = await import('./version.ts');
    terminal.print(await (version > 1 ? versionJson : versionText)(openStorage().capabilities));
  } else if (help) terminal.print((await import('./help.ts')).helpText(help));
  else if (server || command.paths.length > 0) {
    const exitCode = await withSmallYoungHeap(async () =>
      server ? (await import('./server.ts')).runServer(words, env, terminal) : runClient(command, env, terminal),
    );
    if (exitCode === Exit.ok) keepCompiledCode(command);
    return exitCode;
  } else {
    for (const line of (await import('./help.ts')).usageText().split(/^/m)) terminal.write('error', line);
    throw new UsageError('no path was given; --help lists the options');
  }
  return Exit.ok;
}

function keepCompiledCode({ options: { asGiven, dryRun, listOnly }, paths }: Command): void {
  if (dryRun || listOnly) return;
  const remote = asGiven.server ? -1 : paths.findIndex(parseLocation);
  const asClient = remote < 0 ? 'local' : remote === 0 ? 'pull' : 'push';
  const asServer = asGiven.sender ? 'sender' : 'receiver';
  // A server's first path is where it works, and is its destination too if there is no other.
  const trees = !asGiven.server ? paths : paths.length > 1 ? paths.slice(1) : ['.'];
  launcher?.keepCompiledCode?.(asGiven.server ? asServer : asClient, trees.map(systemPath));
}

/** The daemon has an option table of its own. To a client, these words can only be another option's value or a path. */
function asksForDaemon(words: readonly ByteString[]): boolean {
  if (!words.some((word) => word === '--daemon' || word === '--check-config')) return false;
  return !excepting(UsageError, () => splitWords(words, OPTIONS));
}
