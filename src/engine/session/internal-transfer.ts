import type { ByteString } from '../core/bytes.ts';
import { asSyncError, Exit, SyncError } from '../core/errors.ts';
import { type EventSink, type Statistics, withReason } from '../core/events.ts';
import { derive } from '../options/derive.ts';
import { parseCommand } from '../options/parse.ts';
import type { Settings } from '../options/settings.ts';
import { runTransfer } from './client.ts';
import { End } from './end.ts';
import type { Runtime } from './runtime.ts';
import { prepare, type Transfer } from './transfer.ts';

const MAX_COMPLAINTS = 20;

/** One transfer that a program of ours makes for its own ends. */
export interface InternalTransfer extends Pick<Transfer, 'connect' | 'lists'> {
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
  const end = new End(derive(command.options, { capturesErrors: true, ...settings }), { ...runtime, input });
  const complaints: ByteString[] = [];
  const complain = (text: ByteString) => text !== '' && complaints.length < MAX_COMPLAINTS && complaints.push(text);
  const emit: EventSink = (event) => {
    if (event.type === 'problem') complain(withReason(event.message, event.cause));
    else if (event.type === 'peer-text' && event.stream === 'error') complain(event.text.replace(/^rsync: |\n$/g, ''));
    onEvent?.(event);
  };
  try {
    const { exitCode, statistics } = await runTransfer({ ...prepare(command, end), names, connect, lists }, emit);
    if (exitCode !== Exit.ok) throw new SyncError(exitCode, '');
    return statistics;
  } catch (failure) {
    const { exitCode, message } = asSyncError(failure);
    throw new SyncError(exitCode, [...complaints, message].filter((text) => text !== '').join('; '));
  } finally {
    end.close();
  }
}
