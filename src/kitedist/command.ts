import { hostname } from 'node:os';
import { basename } from 'node:path';
import { isatty } from 'node:tty';
import { sectionsText } from '../cli/help.ts';
import { processHost, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { type ByteString, fromText } from '../engine/core/bytes.ts';
import { Exit, UsageError } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import type { Environment } from '../engine/options/option.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { stdioLink } from '../engine/transport/stdio.ts';
import { DIST_OPTIONS } from './dist-options.ts';
import type { DistEvent } from './host-report.ts';
import { checkLogFile, isError, logMessage } from './messages.ts';
import { KITEDIST_OPTIONS, type Orders, parseOrders } from './options.ts';
import { Board, closingTable } from './progress-table.ts';
import { readEntries } from './read.ts';
import { Rollout } from './rollout.ts';
import { describeJobs, describeRollback, select } from './selection.ts';

const FAILED = 1;
const DRIFTED = 2;

export const kitedist: Program = {
  run,
  failureLines: ({ message }) => [`${fromText(hostname())}: LOCAL ERROR: ${message}`],
};

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const orders = parseOrders(words, { env, umask: process.umask() });
  const calledAs = basename(process.argv[1] ?? '');
  const controller = new AbortController();
  const runtime = processHost(env, controller.signal, false);
  if (orders.task === 'help' || orders.task === 'version') {
    terminal.print(orders.task === 'help' ? helpText() : `kitedist (kitesync) ${VERSION} - Protocol Version 6\n`);
    return Exit.ok;
  }
  if (orders.task === 'serve') {
    stopOnSignals(controller);
    return new (await import('./protocol/server.ts')).RdistServer(stdioLink(), runtime, orders.openbsd === true).run();
  }
  if (calledAs === 'rdistd') throw new UsageError('Use the -S option to run this program in server mode.');
  if (calledAs === 'rdist') orders.rdistd ??= 'rdistd';

  const selection = select(readEntries(orders, runtime), orders);
  if (orders.printsOnly) {
    const describe = orders.task === 'rollback' ? describeRollback : describeJobs;
    for (const line of describe(selection, orders)) terminal.write('info', `${line}\n`);
    return Exit.ok;
  }
  checkLogFile(orders.facilities);
  const board = isatty(1) && !orders.json && env.TERM !== 'dumb' ? new Board(terminal, process.stdout) : undefined;
  const rollout = new Rollout(selection, orders, runtime, (event) => show(event, orders, terminal, board));
  stopOnSignals(controller);
  const standings = await rollout.run();
  board?.close();
  const has = (...statuses: string[]) => standings.some(({ status }) => statuses.includes(status));
  const exitCode = has('failed', 'skipped') ? FAILED : orders.check && has('drifted') ? DRIFTED : Exit.ok;
  const finish = { type: 'finish', exitCode, hosts: standings };
  if (orders.json) terminal.print(jsonLine(finish));
  else if (standings.length > 0 && !orders.options.has('quiet') && orders.facilities.stdout?.has('info')) {
    for (const line of closingTable(standings)) terminal.write('info', `${line}\n`);
  }
  return exitCode;
}

function show(
  event: DistEvent,
  { facilities, json, debug, isSerial }: Orders,
  terminal: Terminal,
  board: Board | undefined,
): void {
  const isShown = event.type !== 'message' || facilities.stdout?.has(event.level) || (debug && event.level === 'debug');
  board?.note(event);
  if (json && isShown) terminal.print(jsonLine(event));
  if (event.type !== 'message') return;
  const line = logMessage(facilities, event);
  if (json || !isShown) return;
  board?.erase();
  terminal.write(isSerial && isError(event.level) ? 'error' : 'info', `${line}\n`);
}

function helpText(): string {
  const distOptions = Object.entries(DIST_OPTIONS).map(
    ([name, [letter, help]]) => `  ${`${name}${letter && `, -${letter}`}`.padEnd(30)} ${help}\n`,
  );
  const usage =
    'Usage: kitedist [OPTION]... [LABEL or SOURCE]...\n       kitedist [OPTION]... -c NAME... [LOGIN@]HOST[:DEST]\n';
  return `${usage}${sectionsText([KITEDIST_OPTIONS])}\nFor -o, and after install\n${distOptions.join('')}`;
}
