import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular, isSymlink, PERMISSION_BITS } from '../../engine/core/mode.ts';
import { bestEffort, failedWith } from '../../engine/storage/error.ts';
import { readRange } from '../../engine/storage/files/read-range.ts';
import type { Location } from '../../engine/storage/resolver.ts';
import type { File, Stat } from '../../engine/storage/storage.ts';
import type { Connection } from '../../engine/transfer/connection/connection.ts';
import { ContentWriter } from '../../engine/transfer/receiver/write/content-writer.ts';
import { makeTemporary, replaceAtomically } from '../../engine/transfer/receiver/write/temporary.ts';
import type { FileHeader, ServerFiles } from './files.ts';
import { Bit, Reply, readLine, readRecord } from './records.ts';

export interface RdistSession {
  readonly connection: Connection;
  readonly files: ServerFiles;
  /** Texts get the server's name in front. */
  answer(type: string, text?: ByteString): void;
  decode(text: ByteString): ByteString;
}

/** `R`. Under verify nothing is written, not even a temporary file. */
export function receiveFile(session: RdistSession, header: FileHeader, size: number, mtime: number): Promise<void> {
  const { connection, files } = session;
  const { bits, path } = header;
  const verifies = (bits & Bit.verify) !== 0;
  return files.at(path, !verifies, async (location, stat) => {
    const { directory, name } = location;
    if (!verifies) files.checkRoom(location, size);
    const isComparable = bits & Bit.compare && stat?.size === size && isRegular(stat.mode);
    const old = isComparable ? directory.openFile(name) : undefined;
    let temporary: [ByteString, File] | undefined;
    try {
      temporary = verifies ? undefined : makeTemporary(name, (each) => directory.createFile(each, 0o600));
      session.answer(Reply.ack);
      const writer =
        temporary && new ContentWriter(temporary[1], { sparse: (bits & (Bit.sparse | Bit.openbsdSparse)) !== 0 });
      const { isSame, fault } = await readContent(connection, size, old, writer);
      const isAbandoned = (await readRecord(connection)).type !== Reply.ack;
      if (fault) throw fault;
      if (isAbandoned || isSame) return session.answer(Reply.error);
      if (!temporary) return session.answer(Reply.log, `${path}: need to update`);
      const [hidden, file] = temporary;
      file.truncate(size);
      files.setAccess(file, header);
      file.close();
      // A network file system may write as the file is closed, which would change its time again.
      directory.inode(hidden).setTimes({ seconds: mtime, nanos: 0 }, undefined);
      files.clearName(location, stat, bits);
      directory.rename(hidden, directory, name);
      temporary = undefined;
      return bits & Bit.compare ? session.answer(Reply.log, `${path}: updated`) : session.answer(Reply.ack);
    } finally {
      old?.close();
      bestEffort(() => temporary?.[1].close());
      bestEffort(() => temporary && directory.removeFile(temporary[0]));
    }
  });
}

/** Takes all of the bytes whatever goes wrong, so that the session keeps its step. */
async function readContent(
  connection: Connection,
  size: number,
  old: File | undefined,
  writer: ContentWriter | undefined,
) {
  const { reader } = connection;
  let isSame = old !== undefined;
  let fault: unknown;
  for (let position = 0; position < size; ) {
    if (reader.available === 0) await connection.fill();
    const length = Math.min(reader.available, size - position);
    const start = reader.take(length);
    const piece = reader.buffer.subarray(start, start + length);
    try {
      const theirs = Buffer.allocUnsafe(isSame ? length : 0);
      isSame &&= old !== undefined && readRange(old, theirs, length, position) === length && theirs.equals(piece);
      if (!fault) writer?.write(piece, length);
    } catch (error) {
      if (!failedWith(error)) throw error;
      fault = error;
    }
    position += length;
  }
  return { isSame, fault };
}

/** `K`. Both kinds of client expect an `E` unless they asked to compare and the link is the same. */
export async function receiveSymlink(session: RdistSession, { bits, path }: FileHeader): Promise<void> {
  const { connection, files } = session;
  session.answer(Reply.ack);
  const text = await readLine(connection);
  if ((await readRecord(connection)).type !== Reply.ack) return session.answer(Reply.error);
  const target = session.decode(text);
  const isSame = await files.at(path, !(bits & Bit.verify), (location, stat) => {
    const { directory, name } = location;
    if (stat && isSymlink(stat.mode) && directory.readLink(name) === target) return true;
    if (bits & Bit.verify) return false;
    files.clearName(location, stat, bits);
    replaceAtomically(directory, name, (hidden) => directory.makeSymlink(hidden, target));
    return false;
  });
  if (isSame) session.answer(Reply.ack);
  else session.answer(Reply.log, `${path}: ${bits & Bit.verify ? 'need to update' : 'updated'}`);
  if (isSame && bits & Bit.compare) return;
  session.answer('E');
  await readRecord(connection);
}

/** `D`. */
export function receiveDirectory(
  { files, answer }: RdistSession,
  header: FileHeader,
  location: Location,
  stat: Stat | undefined,
): void {
  const { bits, path, mode, owner, group } = header;
  const { directory, name } = location;
  const verifies = (bits & Bit.verify) !== 0;
  if (!stat || !isDirectory(stat.mode)) {
    if (verifies) return;
    if (stat) directory.removeFile(name);
    directory.makeDirectory(name, 0o700);
    files.setAccess(directory.inode(name), header);
    answer(Reply.note, `${path}: mkdir`);
    return;
  }
  const [hasOwner, hasGroup] = files.ownersOf(stat, bits);
  const isChown = (hasOwner !== owner && !(bits & Bit.nochkowner)) || (hasGroup !== group && !(bits & Bit.nochkgroup));
  const isChmod = (stat.mode & PERMISSION_BITS) !== mode && !(bits & Bit.nochkmode);
  if (!verifies && (isChown || isChmod)) files.setAccess(directory.inode(name), header, bits);
  const [from, to] = [stat.mode & PERMISSION_BITS, mode].map((each) => each.toString(8));
  if (isChmod)
    answer(Reply.note, verifies ? `${path}: need to chmod to ${to}` : `${path}: chmod from ${from} to ${to}`);
  if (isChown)
    answer(Reply.note, `${path}: ${verifies ? 'need to ' : ''}chown from ${hasOwner}.${hasGroup} to ${owner}.${group}`);
}
