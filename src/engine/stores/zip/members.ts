import { read } from 'node:fs';
import { fromRandomAccessReaderPromise, type Entry as Listed, RandomAccessReader } from 'yauzl';
import { FileType, isRegular, kindOf } from '../../core/mode.ts';
import { fromWallClock } from '../../sys/local-time.ts';
import { Extra, RecordBytes, UNIX } from './format.ts';
import { readLayout } from './layout.ts';
import { unicodeName, withSlashes } from './names.ts';

const MAX_MEMBERS = 5_000_000;

/** How a file's content is packed. */
export interface Packed {
  readonly method: number;
  readonly flags: number;
  readonly crc: number;
  readonly size: number;
  readonly packedSize: number;
}

export type Member = Readonly<ReturnType<typeof memberOf>>;

/** Every offset here counts from the start of the file. */
export interface Contents {
  readonly members: readonly Member[];
  readonly comment: Buffer;
  readonly directoryOffset: number;
  readonly origin: number;
}

export const NO_CONTENTS: Contents = { members: [], comment: Buffer.alloc(0), directoryOffset: 0, origin: 0 };

class ShiftedReader extends RandomAccessReader {
  constructor(
    private readonly fd: number,
    private readonly origin: number,
  ) {
    super();
  }

  override read(buffer: Buffer, offset: number, length: number, position: number, done: (error: Error | null) => void) {
    if (Number.isSafeInteger(this.origin + position))
      read(this.fd, buffer, offset, length, this.origin + position, done);
    else done(new Error('an offset is past its end'));
  }
}

/** Reads an archive's central directory, and leaves `fd` open. */
export async function readContents(fd: number, size: number): Promise<Contents> {
  const { directoryOffset, origin } = readLayout(fd, size);
  const options = { autoClose: false, decodeStrings: false, lazyEntries: true };
  const zip = await fromRandomAccessReaderPromise(new ShiftedReader(fd, origin), size - origin, options);
  if (zip.entryCount > MAX_MEMBERS) throw new Error(`it has more than ${MAX_MEMBERS} members`);
  const members: Member[] = [];
  for await (const entry of zip.eachEntry()) {
    const previous = members.at(-1);
    members.push(memberOf(entry, origin, previous ? previous.recordOffset + previous.recordLength : directoryOffset));
  }
  return { members, comment: Buffer.from(zip.comment), directoryOffset, origin };
}

function memberOf(entry: Listed, origin: number, recordOffset: number) {
  const field = (wanted: number) => entry.extraFields.find(({ id }) => id === wanted)?.data;
  const isUnix = entry.versionMadeBy >> 8 === UNIX;
  const bytes = unicodeName(entry.fileNameRaw, field(Extra.unicodePath)) ?? entry.fileNameRaw;
  const name = isUnix ? bytes.toString('latin1') : withSlashes(bytes);
  const given = isUnix ? entry.externalFileAttributes >>> 16 : 0;
  const isDir = name.endsWith('/');
  const type = isDir ? FileType.directory : kindOf(given) === 'symlink' ? FileType.symlink : FileType.regular;
  const owners = field(Extra.owners);
  const time = Math.floor(entry.getLastModDate({ timezone: 'UTC' }).getTime() / 1000);
  return {
    /** UTF-8 where the archive has that too, and otherwise its bytes, whatever their character set. */
    name,
    mode: type | (given & 0o7777 || (isRegular(type) ? 0o644 : 0o755)),
    mtime: field(Extra.times) || field(Extra.ntfs) ? time : fromWallClock(time),
    owner: owners?.length === 11 && owners[1] === 4 ? [owners.readUInt32LE(2), owners.readUInt32LE(7)] : undefined,
    headerOffset: origin + entry.relativeOffsetOfLocalHeader,
    method: entry.compressionMethod,
    flags: entry.generalPurposeBitFlag,
    crc: entry.crc32,
    size: entry.uncompressedSize,
    packedSize: entry.compressedSize,
    /** Its record in the central directory. */
    recordOffset,
    recordLength: RecordBytes.central + entry.fileNameLength + entry.extraFieldLength + entry.fileCommentLength,
  };
}
