// What the command asks on a terminal.
import { writeSync } from 'node:fs';
import { basename } from 'node:path';
import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import { runTransfer } from '../client/run.ts';
import { untilAborted } from '../engine/core/abort.ts';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError, Declined, Exit } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import type { Preview } from '../engine/core/preview.ts';
import { shownPath } from '../engine/core/windows.ts';
import { withSharedLogins } from '../engine/logins/pool.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { planLines } from '../engine/report/preview.ts';
import { highBytesFor, type Terminal } from '../engine/report/terminal.ts';
import type { Result } from '../engine/session/runtime.ts';
import { derived, type Transfer } from '../engine/session/transfer.ts';
import { makePreview } from '../features/preview/plan.ts';
import { isRemark } from '../features/preview/remarks.ts';

/** How the listing of a source ends if that is a file, or cannot be read. The transfer itself reports the latter. */
const NO_DIRECTORY: readonly number[] = [Exit.fileSelection, Exit.partial, Exit.stream];

/** Runs the transfer, and asks first under --confirm, or if --delete has an empty source. Standard input is a terminal. */
export async function runAsking(transfer: Transfer, emit: EventSink, terminal: Terminal): Promise<Result> {
  const { settings, runtime } = transfer.end;
  const screen = [2, 1].find((fd) => isatty(fd));
  if (screen === undefined) return runTransfer(transfer, emit);
  const ask = async ({ summary }: Preview, question: ByteString) => {
    const isShown = isatty(1) && !settings.json && !settings.quiet;
    const lines = [...(isShown ? [] : planLines(summary, settings)), `${question} [y/N] `];
    terminal.flush();
    writeSync(screen, toBuffer(lines.map((line) => escapeLine(line, highBytesFor(settings, runtime.env))).join('\n')));
    return /^\s*y(es)?\s*$/i.test(await readLine(transfer.signal));
  };
  if (settings.confirm) return runTransfer({ ...transfer, confirm: (preview) => ask(preview, 'Go ahead?') }, emit);
  // A watch and a snapshot have their own guards against an empty source.
  const isGuarded = settings.watch || settings.snapshot !== undefined;
  if (isGuarded || settings.filesFrom || basename(runtime.program).startsWith('rsync'))
    return runTransfer(transfer, emit);

  const askAbout = async (source: ByteString) => {
    const single = derived(transfer, { maxDeleteShare: undefined });
    const { preview } = await makePreview(single, runTransfer, (event) => isRemark(event) && emit(event));
    if (preview.summary.remove.count === 0) return;
    emit({ type: 'preview', ...preview });
    const question = `The source "${shownPath(source)}" is empty. Is its disk mounted? Delete all the same?`;
    if (!(await ask(preview, question))) throw new Declined();
  };
  const run = async (empty: ByteString | undefined) => {
    if (empty !== undefined) await askAbout(empty);
    return runTransfer(transfer, emit);
  };
  if (!transfer.route.from.isHere) return withSharedLogins(runtime, async () => run(await emptySource(transfer)));
  const empty = await emptySource(transfer);
  return empty === undefined ? run(empty) : withSharedLogins(runtime, () => run(empty));
}

async function emptySource({ route: { from, sources }, end: { paths } }: Transfer): Promise<ByteString | undefined> {
  for (const source of sources) {
    const names = from.isOnDisk
      ? paths.source.ifOpen(paths.home, source, (directory) => directory.list())
      : await from.list(source).catch((failure) => {
          if (!NO_DIRECTORY.includes(asSyncError(failure).exitCode)) throw failure;
        });
    if (names?.length === 0) return source;
  }
  return undefined;
}

/** Empty at the end of the input. */
async function readLine(signal: AbortSignal): Promise<string> {
  const lines = createInterface({ input: process.stdin, terminal: false });
  const line = new Promise<string>((resolve) => lines.once('line', resolve).once('close', () => resolve('')));
  return untilAborted(line, signal).finally(() => lines.close());
}
