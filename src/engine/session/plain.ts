import { closing } from '../core/closing.ts';
import type { EventSink } from '../core/events.ts';
import type { Remote } from '../ends/route.ts';
import { receivingSettings } from '../options/parse.ts';
import { Reporter } from '../report/reporter.ts';
import { patiently } from '../storage/pending.ts';
import { launcher } from '../sys/launcher.ts';
import type { Run } from '../transfer/context.ts';
import { copyLocally } from '../transfer/local/copy.ts';
import type { Result } from './runtime.ts';
import { createRun, Setup } from './setup.ts';
import { localSelectionOf, type Transfer } from './transfer.ts';

/** One transfer as rsync would make it. */
export async function runPlainTransfer(transfer: Transfer, emit: EventSink): Promise<Result> {
  const { from, to, remote } = transfer.route;
  const run = { ...createRun(emit, transfer.signal), sums: transfer.sums };
  let peerCode = 0;
  // Others may have changed a store since an earlier pass.
  for (const storage of new Set([from.store, to.store])) {
    await storage?.reach?.(emit);
    await storage?.store?.refresh();
  }
  emit({ type: 'started', statistics: run.statistics });
  if (from.server && to.server && !transfer.end.settings.listOnly)
    peerCode = await (await import('./relay/legs.ts')).runBetweenServers(transfer, from.server, to.server, run);
  else if (remote) peerCode = await runWithPeer(transfer, remote, run);
  else if (transfer.end.settings.batch?.mode === 'read') await (await import('./batch.ts')).replayBatch(transfer, run);
  else await runLocally(transfer, run);
  return { exitCode: run.outcome.exitCode || peerCode, statistics: run.statistics };
}

/**
 * The remote shell logs in while the protocol's code is loaded, unless a character set must first be found to exist.
 * Only a program loads code without a turn of the event loop, in which the shell's end could go unheard.
 */
async function runWithPeer(transfer: Transfer, remote: Remote, run: Run): Promise<number> {
  const startsEarly = launcher && !remote.daemon && transfer.end.settings.charset === undefined;
  const peer = startsEarly ? await (await import('./server-command.ts')).startServer(transfer, remote, run) : undefined;
  return (await import('./remote.ts')).runRemotely(transfer, remote, run, peer);
}

async function runLocally(transfer: Transfer, run: Run): Promise<void> {
  const { command, end, route } = transfer;
  const settings = receivingSettings(end.settings, command, end.runtime);
  await closing(new Setup(settings, { ...end.runtime, files: route.to.store }), (far) => {
    far.warnOfForeignTopics('receiver', run.emit);
    return copyBetween(transfer, far, { ...run, emit: withFarLog(far, run.emit) });
  });
}

async function copyBetween(transfer: Transfer, far: Setup, run: Run): Promise<void> {
  const { end, route } = transfer;
  if (!end.settings.fast.noWire || !far.settings.fast.noWire)
    return (await import('./loopback.ts')).copyOverLoopback(transfer, far, run);
  const [receiver, sender] = [far.begin('receiver', run), end.begin('sender', run)];
  const selection = await patiently(() => localSelectionOf(transfer, sender, far));
  await copyLocally({ sender, receiver, selection, destination: route.destination });
}

/** -M--log-file gives the receiving end of a local copy a log of its own. */
function withFarLog(far: Setup, emit: EventSink): EventSink {
  const log = far.openLog((message) => emit({ type: 'problem', severity: 'warning', side: 'receiver', message }));
  if (!log) return emit;
  const reporter = new Reporter(far.settings, { screen: { write() {} }, log, isServer: true });
  return (event) => {
    emit(event);
    reporter.handle(event.type === 'agreed' ? { ...event, side: 'receiver' } : event);
  };
}
