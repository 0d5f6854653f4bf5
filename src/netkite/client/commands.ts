import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import type { RuleCommand } from '../manifest.ts';
import type { RoundContext } from './events.ts';

const QUOTED_LINES = 3;

/**
 * What is to run after a round: the commands of the rules that changed anything, and those still pending. A pending one
 * is run as its rule now has it, so that a command that cannot work can be mended or withdrawn on the server.
 */
export function dueCommands(
  commands: readonly RuleCommand[],
  pending: readonly RuleCommand[],
  changedRules: Iterable<ByteString>,
): RuleCommand[] {
  if (commands.length === 0) return [];
  const bySource = new Map(commands);
  const renamed = (command: ByteString) => commands.find(([, each]) => each === command)?.[0] ?? '';
  const sources = [
    ...pending.map(([source, command]) => (bySource.has(source) ? source : renamed(command))),
    ...changedRules,
  ];
  return [...new Set(sources)].flatMap((source) => {
    const command = bySource.get(source);
    return command === undefined ? [] : [[source, command] as const];
  });
}

/** Each only once, however many rules have it. */
export function distinctCommands(commands: readonly RuleCommand[]): RuleCommand[] {
  const seen = new Set<ByteString>();
  return commands.filter(([, command]) => seen.size < seen.add(command).size);
}

/** Runs it with `sh` in `root`, which is absolute. Gives what it printed, and why it failed if it did. */
export async function runCommand(command: ByteString, root: ByteString, module: ByteString, context: RoundContext) {
  const { config, runtime, converse } = context;
  const timeout = config.get('run_timeout');
  const limit = new AbortController();
  const expire = () => limit.abort(new SyncError(Exit.timeout, `was stopped after ${timeout} seconds`));
  const timer = timeout > 0 ? setTimeout(expire, timeout * 1000) : undefined;
  const env = { ...runtime.env, RSYNC_PASSWORD: undefined, NETKITE_ROOT: root, NETKITE_MODULE: module };
  const argv = ['/bin/sh', '-c', 'cd "$NETKITE_ROOT" && exec /bin/sh -c "$0"', command];
  try {
    const signal = AbortSignal.any([runtime.signal, limit.signal]);
    const { status, lines, errors } = await converse(argv, '', { env, signal, isGroup: true }, 0);
    const quoted = (errors.length > 0 ? errors : lines).slice(-QUOTED_LINES);
    const said = quoted.length > 0 ? `: ${quoted.join('; ')}` : '';
    return { output: [...lines, ...errors], failure: status === 0 ? undefined : `exited with ${status}${said}` };
  } catch (error) {
    runtime.signal.throwIfAborted();
    return { output: [], failure: asSyncError(error).message };
  } finally {
    clearTimeout(timer);
  }
}
