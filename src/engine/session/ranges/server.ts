// A server's side of a file that is split across connections.
import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { pathOf } from '../../core/entry.ts';
import { Exit, ProtocolError, SyncError } from '../../core/errors.ts';
import { isRegular } from '../../core/mode.ts';
import { isWithin, joinPath, splitPath } from '../../core/path.ts';
import { bestEffort } from '../../storage/error.ts';
import { readRange } from '../../storage/files/read-range.ts';
import type { File } from '../../storage/storage.ts';
import type { Channel } from '../../transfer/connection/channel.ts';
import type { Splitter } from '../../transfer/connection/delegation.ts';
import type { ListSource } from '../../transfer/sender/scan/scanner.ts';
import { fillTemporary, forFirstTry, readRanges, receiveRanges, sendRanges } from './ranges.ts';

/**
 * While ranges may be written into a temporary file, this and a random key stand after its end. So no other file can
 * be written this way, and the connection that made this one has passed every check of its name.
 */
const SEAL = '\0kitesync ranges\0';
const KEY_BYTES = 16;

const sealFor = (key: ByteString) => toBuffer(SEAL + key);

/** `--ranges=whole`: waits while the client has the ranges carried. */
export function serverSplitter(channel: Channel): Splitter {
  const { connection, context } = channel;
  const { paths } = context;
  const hasFilled = async () => (await connection.read((reader) => reader.byte())) === 1;
  const offer = (path: ByteString, key: ByteString) => {
    connection.writer.shortString(path);
    connection.writer.shortString(key);
    return hasFilled();
  };
  return forFirstTry(channel, {
    send: async ({ size }) => ((await hasFilled()) ? size : 0),
    async receive({ size }, temporary) {
      if (!temporary || !isWithin(temporary.directory.path, paths.module?.root.path ?? '/'))
        return void (await offer('', ''));
      const path = paths.visible(joinPath(temporary.directory.path, temporary.name));
      const key = Buffer.from(crypto.getRandomValues(new Uint8Array(KEY_BYTES))).toString('latin1');
      return fillTemporary(channel, temporary, size, (file) => {
        const seal = sealFor(key);
        file.write(seal, 0, seal.length, size);
        return offer(path, key);
      });
    },
  });
}

/** `--ranges=some` at a receiver. */
export async function acceptRanges(channel: Channel): Promise<void> {
  const { connection, context } = channel;
  const { paths, settings } = context;
  const { path, key } = await connection.read((reader) => ({ path: reader.shortString(), key: reader.shortString() }));
  const refusal = new SyncError(Exit.fileSelection, 'no such file is waiting for ranges');
  const anchored = paths.anchor(path);
  if (key.length !== KEY_BYTES || settings.dryRun || paths.hidesRoute(splitPath(anchored)[0], true)) throw refusal;
  const file = bestEffort(() =>
    paths.operator.at(paths.home, anchored, (directory, name) =>
      name.startsWith('.') && isRegular(directory.stat(name)?.mode ?? 0)
        ? directory.openFile(name, { write: true })
        : undefined,
    ),
  );
  if (!file) throw refusal;
  try {
    const seal = sealFor(key);
    const size = file.stat().size - seal.length;
    const checkSeal = () => {
      if (size < 0 || !holds(file, seal, size) || file.stat().links !== 1) throw refusal;
    };
    checkSeal();
    await receiveRanges(channel, file, await connection.read((reader) => readRanges(reader, size)), checkSeal);
  } finally {
    // A write that fails late shows in the sum of the whole file.
    bestEffort(() => file.close());
  }
  connection.writer.byte(1);
}

/** `--ranges=some` at a sender. The file is found as for any transfer, so what is hidden stays so. */
export async function serveRanges(channel: Channel, scanner: ListSource): Promise<void> {
  const { connection, context } = channel;
  const { tree } = scanner;
  let file: File | undefined;
  try {
    const entry = (await scanner.next()).entries.at(-1);
    file = entry && isRegular(entry.mode) ? bestEffort(() => tree.open(entry)) : undefined;
    if (!entry || !file) throw new ProtocolError('there is no such file to take ranges of');
    context.emit({ type: 'peer-text', stream: 'log', text: `sending ranges of ${pathOf(entry)}` });
    await sendRanges(channel, file, await connection.read((reader) => readRanges(reader, entry.size)));
  } finally {
    if (file) tree.release(file);
    tree.close();
  }
}

function holds(file: File, bytes: Buffer, position: number): boolean {
  const found = Buffer.alloc(bytes.length);
  return readRange(file, found, found.length, position) === found.length && found.equals(bytes);
}
