import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import type { EventSink, Statistics } from '../engine/core/events.ts';
import type { Connect } from '../engine/ends/place.ts';
import { derive } from '../engine/options/derive.ts';
import { parseCommand } from '../engine/options/parse.ts';
import type { Settings } from '../engine/options/settings.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { Setup } from '../engine/session/setup.ts';
import type { Transfer } from '../engine/session/transfer.ts';
import { runOrFail } from './errand.ts';
import { prepare } from './prepare.ts';

/** One transfer that a program of ours makes for its own ends. */
export interface InternalTransfer extends Pick<Transfer, 'lists'> {
  readonly connect?: Connect;
  /** Options and paths, as kitesync takes them. */
  readonly words: readonly ByteString[];
  /** In place of a --files-from list. */
  readonly names?: readonly ByteString[];
  readonly settings?: Partial<Settings>;
  readonly onEvent?: EventSink;
}

/** Rejects unless all went well, with what either end had to say in the error's message. */
export async function runInternalTransfer(
  { words, names, settings, onEvent, connect, lists }: InternalTransfer,
  runtime: Runtime,
): Promise<Statistics> {
  const command = parseCommand(names ? ['--files-from=-', '--from0', ...words] : words, runtime);
  const input = { ...runtime.input, read: () => Buffer.alloc(0) } as Runtime['input'];
  const end = new Setup(derive(command.options, { capturesErrors: true, ...settings }), { ...runtime, input });
  return closing(end, () => runOrFail({ ...prepare(command, end, connect), names, lists }, onEvent));
}
