import { Readable, Writable } from 'node:stream';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { closing } from '../core/closing.ts';
import { Exit, ProtocolError, UsageError } from '../core/errors.ts';
import { shellQuote } from '../core/text.ts';
import { shownPath } from '../core/windows.ts';
import { formatRule } from '../filter/syntax.ts';
import type { Settings } from '../options/settings.ts';
import { spell } from '../options/words.ts';
import { tolerating } from '../storage/error.ts';
import type { File } from '../storage/storage.ts';
import { Channel } from '../transfer/connection/channel.ts';
import { Connection } from '../transfer/connection/connection.ts';
import { agree, canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import { Context, type Run } from '../transfer/context.ts';
import { receiveInto } from '../transfer/receiver/remote/receive.ts';
import { type BatchOptions, readBatchHeader, writeBatchHeader } from '../wire/batch.ts';
import { dialectOf, OLDEST_PROTOCOL } from '../wire/dialect.ts';
import { Writer } from '../wire/writer.ts';
import type { Changes, Setup } from './setup.ts';
import type { Transfer } from './transfer.ts';
import { announce, WireSession } from './wire-session.ts';

const READ_BYTES = 256 * 1024;
/** The script has the rules that these led to, and no source for the rest to apply to. */
const NOT_REPLAYED = [
  ...['filter', 'F', 'include', 'exclude', 'include-from', 'exclude-from', 'files-from'],
  ...['write-batch', 'only-write-batch', 'remove-source-files', 'password-file', 'contimeout'],
];

/** Runs `work`, keeping what the sender says in a batch file if one was asked for. */
export async function recording<T>(transfer: Transfer, channel: Channel, work: () => Promise<T>): Promise<T> {
  const { context, connection, agreement } = channel;
  const { batch } = context.settings;
  if (!batch) return work();
  writeScript(transfer, context, batch.path);
  const file = create(transfer.end, context, batch.path, 0o600);
  const record = (data: Buffer) => write(context, file, batch.path, data);
  try {
    const header = new Writer();
    const { dialect, seed } = agreement;
    writeBatchHeader(header, { ...dialect, seed, options: optionsOf(context.settings) });
    record(header.buffer.subarray(0, header.length));
    connection.flush();
    connection[context.side === 'sender' ? 'recordOutput' : 'recordInput'] = record;
    const result = await work();
    connection.flush();
    return result;
  } finally {
    connection.recordInput = connection.recordOutput = undefined;
    file.close();
  }
}

export async function replayBatch({ end, route, rules, cvsRules }: Transfer, run: Run): Promise<void> {
  const path = end.settings.batch?.path ?? '-';
  const input =
    path === '-' && end.runtime.input
      ? end.runtime.input.stream()
      : streamOf(new Context('receiver', end.settings, end.own, run), path);
  const output = new Writable({ write: (_, __, done) => done() });
  const session = new WireSession(new Connection({ input, output }, run.pace.signal));
  try {
    const { options, protocol, compatFlags, seed } = await session.connection.read(readBatchHeader);
    if (protocol < OLDEST_PROTOCOL || protocol > end.settings.protocol) {
      throw new ProtocolError(
        `${shownPath(path)} is no batch file of protocol ${OLDEST_PROTOCOL} to ${end.settings.protocol}`,
      );
    }
    const context = end.derive(adopted(options, end.settings)).begin('receiver', run);
    const { settings } = context;
    const dialect = dialectOf(protocol, compatFlags);
    if (dialect.incremental && !canRecurseIncrementally(settings, 'receiver')) {
      throw new UsageError('Incompatible options specified for inc-recursive batch file.');
    }
    const channel = new Channel(context, session.connection, await agree(settings, dialect, seed), false);
    session.channel = channel;
    announce(channel, false);
    await receiveInto(channel, route.destination, end.rules([...rules, ...cvsRules]));
  } finally {
    session.close();
    input.destroy();
  }
}

function optionsOf(settings: Settings): BatchOptions {
  const { compress, charset, xattrs, append } = settings;
  return {
    ...settings,
    compress: compress !== undefined,
    iconv: charset !== undefined,
    xattrs: xattrs > 0,
    append: append === 'trust',
    appendVerify: append === 'verify',
  };
}

/** The options that shaped the stream hold for its replay, whatever the command line says. */
function adopted(
  { compress, iconv, xattrs, append, appendVerify, ...plain }: Partial<BatchOptions>,
  settings: Settings,
): Changes {
  if (iconv !== undefined && iconv !== (settings.charset !== undefined)) {
    throw new UsageError(`${iconv ? 'Please use' : 'Do not use'} the --iconv option to use this batch file.`);
  }
  const compression = settings.compress ?? { choice: undefined, level: undefined, threads: 0 };
  return {
    ...plain,
    ...(compress !== undefined && { compress: compress ? compression : undefined }),
    ...(xattrs !== undefined && { xattrs: xattrs ? settings.xattrs || 1 : 0 }),
    ...(append !== undefined && { append: appendVerify ? 'verify' : append ? 'trust' : undefined }),
  };
}

/** Replays the batch on the directory that it is given, or else on the original destination. */
function writeScript({ command, end, rules, route }: Transfer, context: Context, path: ByteString): void {
  const kept = command.given.filter(({ option }) => !NOT_REPLAYED.includes(option.names[0] ?? '')).flatMap(spell);
  const filters = rules.filter(({ builtIn }) => !builtIn).map((rule) => `--filter=${formatRule(rule)}`);
  const words = [end.runtime.program, ...kept, ...filters, `--read-batch=${path}`].map(shellQuote);
  const script = `#!/bin/sh\ndestination=${shellQuote(route.destination || '.')}\nexec ${words.join(' ')} -- "\${1:-$destination}"\n`;
  closing(create(end, context, `${path}.sh`, 0o700), (file) => write(context, file, `${path}.sh`, toBuffer(script)));
}

/** It may also be a FIFO or a device that is there already. Under --only-write-batch, only `own` paths can write. */
function create({ own }: Setup, context: Context, path: ByteString, mode: number): File {
  const { operator, home } = own;
  return context.orFatal(Exit.fileIo, `Batch file ${shownPath(path)} open error`, () => {
    const created = operator.at(home, path, (directory, name) =>
      tolerating(() => directory.createFile(name, mode), 'EEXIST'),
    );
    const file = created ?? operator.openFile(home, path, { append: true, wait: true });
    tolerating(() => file.truncate(0), 'EINVAL');
    return file;
  });
}

function write(context: Context, file: File, path: ByteString, data: Buffer): void {
  context.orFatal(Exit.fileIo, `Batch file ${shownPath(path)} write error`, () => file.write(data, 0, data.length, -1));
}

function streamOf(context: Context, path: ByteString): Readable {
  function* chunksOf(file: File): Generator<Buffer> {
    try {
      for (;;) {
        const chunk = Buffer.allocUnsafe(READ_BYTES);
        const length = file.read(chunk, 0, READ_BYTES, -1);
        if (length === 0) return;
        yield chunk.subarray(0, length);
      }
    } finally {
      file.close();
    }
  }
  const open = () => context.paths.operator.openFile(context.paths.home, path, { wait: true });
  const file = context.orFatal(Exit.fileIo, `Batch file ${shownPath(path)} open error`, open);
  return Readable.from(chunksOf(file), { objectMode: false });
}
