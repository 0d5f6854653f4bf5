import type { ByteString } from '../engine/core/bytes.ts';
import { closing } from '../engine/core/closing.ts';
import { asSyncError, Exit, SyncError } from '../engine/core/errors.ts';
import { type EventSink, type Statistics, withReason } from '../engine/core/events.ts';
import { isRegular } from '../engine/core/mode.ts';
import { partsOf, splitPath } from '../engine/core/path.ts';
import type { End, Errand } from '../engine/ends/end.ts';
import { here } from '../engine/ends/place.ts';
import { routeBetween } from '../engine/ends/route.ts';
import { derive } from '../engine/options/derive.ts';
import { commandOf } from '../engine/options/parse.ts';
import { CONNECTING } from '../engine/options/table/wire.ts';
import { OPTIONS } from '../engine/options/table.ts';
import { splitWords } from '../engine/options/words.ts';
import { Setup } from '../engine/session/setup.ts';
import type { Transfer } from '../engine/session/transfer.ts';
import type { MemoryDirectory } from '../engine/storage/backends/memory/directory.ts';
import { memoryStorage } from '../engine/storage/backends/memory.ts';
import { ifPresent } from '../engine/storage/error.ts';
import { readWhole } from '../engine/storage/files/read-whole.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { runTransfer } from './run.ts';

const MAX_COMPLAINTS = 20;
/** The command's options that an errand has too; at a server, also those for connecting. */
const CARRIED = ['one-file-system', 'insecure-links'];
const CARRIED_TO_SERVER = 'iconv charset protocol timeout retry password-file contimeout'.split(' ');
/** Of -M's options, those that say where the server's files are, and who reaches them. */
const PLACING = /^--(fs|copy-as|confine-root|insecure-links|iconv|log-file)\b/;

/** Runs an errand at one of a command's ends. Under --dry-run it only reads. */
export async function runErrand(command: Transfer['command'], own: Setup, at: End, errand: Errand) {
  const { side, directory, words, rules = [], given = new Map(), wanted, onEvent } = errand;
  const { runtime, settings } = own;
  const scratch = at.at(here(errand.scratch ?? memoryStorage(wanted?.limit)));
  const top = scratch.store?.openRoot() as MemoryDirectory;
  for (const [path, content] of given) fill(top, path, content);

  const carried = command.given.filter(({ option }) => {
    const [name = ''] = option.names;
    return (
      CARRIED.includes(name) || (at.server && (CARRIED_TO_SERVER.includes(name) || CONNECTING.options.includes(option)))
    );
  });
  const path = `${directory || '.'}/`.replace(/\/+$/, '/');
  const route = side === 'sender' ? routeBetween(at, [path], scratch, '/') : routeBetween(scratch, ['/'], at, path);
  const inner = commandOf([...carried, ...splitWords(words, OPTIONS).given], [path, path], runtime);
  const options = derive(inner.options, {
    capturesErrors: true,
    secludedArgs: settings.secludedArgs,
    stopAt: settings.stopAt,
    dryRun: settings.dryRun && side === 'receiver',
    ...errand.settings,
    remoteOptions: [
      ...inner.options.remoteOptions.filter((word) => PLACING.test(word)),
      ...(errand.settings?.remoteOptions ?? []),
    ],
  });
  const end = new Setup(options, { ...runtime, files: (route.from.isHere ? route.from : route.to).store });
  const names = options.filesFrom && (errand.names ?? [...given.keys()]);
  const transfer = { command: inner, end, route, rules, cvsRules: [], names, signal: runtime.signal };
  await closing(end, () => runOrFail(transfer, onEvent));
  return new Map(wanted?.names.flatMap((name) => contentOf(top, name, wanted.limit)));
}

/** Rejects unless all went well, with what either end had to say in the error's message. */
export async function runOrFail(transfer: Transfer, onEvent?: EventSink): Promise<Statistics> {
  const complaints: ByteString[] = [];
  const complain = (text: ByteString) => text !== '' && complaints.length < MAX_COMPLAINTS && complaints.push(text);
  const emit: EventSink = (event) => {
    if (event.type === 'problem') complain(withReason(event.message, event.cause));
    else if (event.type === 'peer-text' && event.stream === 'error') complain(event.text.replace(/^rsync: |\n$/g, ''));
    onEvent?.(event);
  };
  try {
    const { exitCode, statistics } = await runTransfer(transfer, emit);
    if (exitCode !== Exit.ok) throw new SyncError(exitCode, '');
    return statistics;
  } catch (cause) {
    const { exitCode, message } = asSyncError(cause);
    throw Object.assign(new SyncError(exitCode, [...complaints, message].filter(Boolean).join('; ')), { cause });
  }
}

function fill(top: MemoryDirectory, path: ByteString, content: Buffer | ByteString | undefined): void {
  const [parent, name] = content === undefined ? [path, ''] : splitPath(path);
  const holder = top.reach(parent, 0o755);
  if (typeof content === 'string') holder.makeSymlink(name, content);
  else if (content) holder.createFile(name, 0o644).write(content, 0, content.length, 0);
}

function contentOf(top: Directory, path: ByteString, limit: number): [ByteString, Buffer][] {
  const [parent, name] = splitPath(path);
  const holder = ifPresent(() => partsOf(parent).reduce((above, part) => above.openDirectory(part), top));
  return holder && isRegular(holder.stat(name)?.mode ?? 0) ? [[path, readWhole(holder.openFile(name), limit)]] : [];
}
