import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { type Advice, withAdvice } from '../cli/advice.ts';
import { helpText } from '../cli/help.ts';
import { processRuntime, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { formatStatus, NEEDS_ATTENTION, statusFormat } from '../cli/status-table.ts';
import { type ByteString, fromText, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import type { Environment } from '../engine/options/option.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { NO_DEBUGGER_PORT } from '../engine/sys/debugger.ts';
import { launcher } from '../engine/sys/launcher.ts';
import { spawnBytes } from '../engine/transport/peer.ts';
import { runCommand } from './commands.ts';
import type { HostStatus, PackageEvent } from './events.ts';
import { FLEET_COLUMNS } from './fleet.ts';
import { MANUAL } from './manual.ts';
import { parseKitepupOptions } from './options.ts';

const FAILED = 1;

const ADVICE: Advice = [
  [/^\/var\/lib\/kitepup: Permission denied/, 'run kitepup as root, or work under --root DIR'],
  [/change_dir .*metadata.*No such file/, '--from must name the directory that kitepup init or kitepup mirror made'],
  [/^failed to open trust file/, '--trust takes the root.json that kitepup init wrote among the keys'],
  [/not signed by a trusted key$/, "check that --trust gave this repository's root.json, and that --from names it"],
  [/there is no [^\s@]+@[^;]*$/, 'on the gold server, "kitepup list --repo DIR" shows what is published'],
  [/^there is no profile/, '"kitepup profile" makes one on the gold server'],
  [/^\S+ is not installed$/, '"kitepup list" shows what is'],
  [/has no reports$/, 'hosts send them once they have been given --report'],
  [/has the keys of a repository already$/, 'give --keys a new directory'],
];

export const kitepup: Program = { run, failureLines: ({ message }) => [`kitepup: ${message}`] };

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const asksVersion = words.join(' ') === '--version';
  if (asksVersion || words.length === 0 || words.includes('--help') || words[0] === '-h') {
    terminal.print(asksVersion ? `kitepup (kitesync) ${VERSION}\n` : helpText(MANUAL));
    return words.length === 0 ? FAILED : Exit.ok;
  }
  const options = parseKitepupOptions(words, { env, umask: process.umask() });
  const controller = new AbortController();
  stopOnSignals(controller);
  if (options.poll !== undefined && !env.KITEPUP_ROUND) return poll(words, options.poll, env, controller.signal);
  const format = statusFormat(options);
  const rows: HostStatus[] = [];
  const emit = (event: PackageEvent) => {
    if (event.type === 'status') rows.push(event);
    else if (options.json) terminal.print(jsonLine(event));
    else if (event.type !== 'change' || options.dryRun)
      terminal.write(event.type === 'warning' ? 'warning' : 'info', `${lineOf(event)}\n`);
  };
  const finish = (exitCode: number, more: object = {}) => {
    const event = { type: 'finish', exitCode, dryRun: options.dryRun === true, ...more };
    if (options.json) terminal.print(jsonLine(event));
    return exitCode;
  };
  try {
    const summary = await runCommand({ options, runtime: processRuntime(env, controller.signal, false), emit });
    if (!options.dryRun && ['update', 'install', 'publish'].includes(options.command))
      launcher?.keepCompiledCode?.('kitepup', options.root ? [toBuffer(options.root)] : []);
    if (rows.length > 0) terminal.print(formatStatus({ program: 'kitepup', columns: FLEET_COLUMNS, rows }, format));
    return finish(summary.drift > 0 ? NEEDS_ATTENTION : Exit.ok, summary);
  } catch (failure) {
    const error = { type: 'error', message: asSyncError(failure).message || 'interrupted' };
    if (options.json) terminal.print(jsonLine(error));
    terminal.write('error', `kitepup: ${withAdvice(error.message, ADVICE)}\n`);
    return finish(FAILED);
  }
}

/** Each round is a process of its own, so that it runs whatever kitepup the last round installed. */
async function poll(
  words: readonly ByteString[],
  seconds: number,
  env: Environment,
  signal: AbortSignal,
): Promise<number> {
  const argv = [fromText(process.execPath), NO_DEBUGGER_PORT, fromText(process.argv[1] ?? ''), ...words];
  while (!signal.aborted) {
    const round = spawnBytes(argv, { ...env, KITEPUP_ROUND: '1' }, { stdio: 'inherit' });
    const stop = () => round.kill();
    signal.addEventListener('abort', stop);
    await once(round, 'exit');
    signal.removeEventListener('abort', stop);
    // Hosts that were started together drift apart.
    await setTimeout(seconds * (900 + 200 * Math.random()), undefined, { signal }).catch((error) => {
      if (!signal.aborted) throw error;
    });
  }
  return Exit.ok;
}

function lineOf(event: Exclude<PackageEvent, { type: 'status' }>): ByteString {
  switch (event.type) {
    case 'package':
      return `${event.action} ${event.name} ${event.version}`;
    case 'behind':
      return `behind: ${event.action} ${event.name} ${event.version}`;
    case 'pending':
      return `pending ${event.script} script (${event.name})`;
    case 'change':
      return `${event.action} ${event.path}`;
    case 'drift':
      return `${event.kind} ${event.path} (${event.name})`;
    case 'listed':
      return `${event.name} ${event.version}`;
    case 'file':
      return event.path;
    case 'logged':
      return `${event.at} ${event.action} ${event.subject} ${event.detail}`;
    case 'origin':
      return (
        `${event.path}: ${event.name} ${event.version}, installed ${event.installedAt} from ${event.mirror}, ` +
        `published ${event.publishedAt} by key ${event.key}${event.signed ? '' : ' (signatures were not checked)'}`
      );
    default:
      return `${event.type === 'warning' ? 'kitepup: warning: ' : ''}${event.message}`;
  }
}
