import { fromFd, type Entry as Listed, type ZipFile } from 'yauzl';
import type { ByteString } from '../../core/bytes.ts';
import { FileType, isRegular, kindOf } from '../../core/mode.ts';

export const Method = { stored: 0, deflated: 8 } as const;
export const Extra = { zip64: 0x0001, times: 0x5455, owners: 0x7875 } as const;
export const UNIX = 3;
const MAX_MEMBERS = 5_000_000;

/** Where a file's content is in an archive, and how it is packed. */
export interface Packed {
  readonly headerOffset: number;
  readonly method: number;
  readonly isEncrypted: boolean;
  readonly crc: number;
  readonly size: number;
  readonly packedSize: number;
}

export interface Member extends Packed {
  /** The bytes that the archive has, whatever their character set. */
  readonly name: ByteString;
  readonly mode: number;
  readonly mtime: number;
  readonly owner: readonly [uid: number, gid: number] | undefined;
}

/** Reads an archive's central directory, and leaves `fd` open. */
export async function readMembers(fd: number): Promise<{ members: Member[]; comment: Buffer }> {
  const zip = await new Promise<ZipFile>((resolve, reject) =>
    fromFd(fd, { autoClose: false, decodeStrings: false }, (error, opened) =>
      error ? reject(error) : resolve(opened),
    ),
  );
  const members: Member[] = [];
  await new Promise((resolve, reject) => {
    if (zip.entryCount > MAX_MEMBERS) reject(new Error(`it has more than ${MAX_MEMBERS} members`));
    zip
      .on('entry', (entry: Listed) => members.length < MAX_MEMBERS && members.push(memberOf(entry)))
      .on('end', resolve)
      .on('error', reject);
  });
  return { members, comment: Buffer.from(zip.comment) };
}

function memberOf(entry: Listed): Member {
  const isUnix = entry.versionMadeBy >> 8 === UNIX;
  const raw = entry.fileNameRaw.toString('latin1');
  const name = isUnix ? raw : raw.replaceAll('\\', '/');
  const given = isUnix ? entry.externalFileAttributes >>> 16 : 0;
  const isFolder = name.endsWith('/');
  const type = isFolder ? FileType.directory : kindOf(given) === 'symlink' ? FileType.symlink : FileType.regular;
  const owners = entry.extraFields.find(
    ({ id, data }) => id === Extra.owners && data.length === 11 && data[1] === 4,
  )?.data;
  return {
    name,
    mode: type | (given & 0o7777 || (isRegular(type) ? 0o644 : 0o755)),
    mtime: Math.floor(entry.getLastModDate().getTime() / 1000),
    owner: owners && [owners.readUInt32LE(2), owners.readUInt32LE(7)],
    headerOffset: entry.relativeOffsetOfLocalHeader,
    method: entry.compressionMethod,
    isEncrypted: entry.isEncrypted(),
    crc: entry.crc32,
    size: entry.uncompressedSize,
    packedSize: entry.compressedSize,
  };
}
