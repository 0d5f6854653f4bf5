import { hostname } from 'node:os';
import { basename } from 'node:path';
import { isatty } from 'node:tty';
import { helpText } from '../cli/help.ts';
import { processRuntime, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { formatStatus, statusExitCode, statusFormat } from '../cli/status-table.ts';
import { type ByteString, fromText } from '../engine/core/bytes.ts';
import { Exit, UsageError } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import { refuseOnWindows } from '../engine/core/windows.ts';
import type { Environment } from '../engine/options/option.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { launcher } from '../engine/sys/launcher.ts';
import { stdioLink } from '../engine/transport/stdio.ts';
import type { DistEvent } from './host-report.ts';
import { MANUAL } from './manual.ts';
import { checkLogFile, isError, logMessage } from './messages.ts';
import { type KitedistSettings, parseSettings } from './options.ts';
import { closingTable, ProgressTable } from './progress-table.ts';
import { readEntries } from './read.ts';
import { STATUS_COLUMNS } from './releases/status.ts';
import { Rollout } from './rollout.ts';
import { describeInstalls, describeRollback, select } from './selection.ts';

const FAILED = 1;
const DRIFTED = 2;

export const kitedist: Program = {
  run,
  failureLines: ({ message }) => [`${fromText(hostname())}: LOCAL ERROR: ${message}`],
};

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const settings = parseSettings(words, { env, umask: process.umask() });
  const calledAs = basename(process.argv[1] ?? '');
  const controller = new AbortController();
  const runtime = processRuntime(env, controller.signal, false);
  if (settings.task === 'help' || settings.task === 'version') {
    const version = `kitedist (kitesync) ${VERSION} - Protocol Version 6\n`;
    terminal.print(settings.task === 'help' ? helpText(MANUAL, MANUAL.more) : version);
    return Exit.ok;
  }
  refuseOnWindows('kitedist', 'a Distfile needs a POSIX shell');
  if (settings.task === 'serve') {
    stopOnSignals(controller);
    const { RdistServer } = await import('./protocol/server.ts');
    return new RdistServer(stdioLink(), runtime, settings.openbsd === true).run();
  }
  if (calledAs === 'rdistd') throw new UsageError('Use the -S option to run this program in server mode.');
  if (calledAs === 'rdist') settings.rdistd ??= 'rdistd';

  const selection = select(readEntries(settings, runtime), settings);
  if (settings.printsOnly) {
    const describe = settings.task === 'rollback' ? describeRollback : describeInstalls;
    for (const line of describe(selection, settings)) terminal.write('info', `${line}\n`);
    return Exit.ok;
  }
  if (settings.task === 'status') {
    stopOnSignals(controller);
    const rows = await new Rollout(selection, settings, runtime, () => {}).status();
    terminal.print(formatStatus({ program: 'kitedist', columns: STATUS_COLUMNS, rows }, statusFormat(settings)));
    const finish = { type: 'finish', exitCode: statusExitCode(rows) };
    if (settings.json) terminal.print(jsonLine(finish));
    return finish.exitCode;
  }
  checkLogFile(settings.facilities);
  const progress =
    isatty(1) && !settings.json && env.TERM !== 'dumb' ? new ProgressTable(terminal, process.stdout) : undefined;
  const rollout = new Rollout(selection, settings, runtime, (event) => show(event, settings, terminal, progress));
  stopOnSignals(controller);
  const results = await rollout.run();
  progress?.close();
  const has = (...statuses: string[]) => results.some(({ status }) => statuses.includes(status));
  const exitCode = has('failed', 'skipped') ? FAILED : settings.check && has('drifted') ? DRIFTED : Exit.ok;
  if (exitCode === Exit.ok && !settings.options.has('verify')) launcher?.keepCompiledCode?.('kitedist');
  const finish = { type: 'finish', exitCode, hosts: results };
  if (settings.json) terminal.print(jsonLine(finish));
  else if (results.length > 0 && settings.facilities.stdout?.has('info')) {
    for (const line of closingTable(results)) terminal.write('info', `${line}\n`);
  }
  return exitCode;
}

function show(
  event: DistEvent,
  { facilities, json, debug, isSerial }: KitedistSettings,
  terminal: Terminal,
  progress: ProgressTable | undefined,
): void {
  const isShown = event.type !== 'message' || facilities.stdout?.has(event.level) || (debug && event.level === 'debug');
  progress?.note(event);
  if (json && isShown) terminal.print(jsonLine(event));
  if (event.type !== 'message') return;
  const line = logMessage(facilities, event);
  if (json || !isShown) return;
  progress?.erase();
  terminal.write(isSerial && isError(event.level) ? 'error' : 'info', `${line}\n`);
}
