// The numbers of the zip format, and the reading and packing of its records.
import { readSync } from 'node:fs';
import { attempt } from '../../storage/backends/portable/calls.ts';
import { StorageError } from '../../storage/error.ts';
import { readRange } from '../../storage/files/read-range.ts';

export const Signature = {
  local: 0x04034b50,
  central: 0x02014b50,
  end64: 0x06064b50,
  locator64: 0x07064b50,
  end: 0x06054b50,
} as const;
/** The fixed part of each record. */
export const RecordBytes = { local: 30, central: 46, end64: 56, locator64: 20, end: 22 } as const;
export const Method = { stored: 0, deflated: 8 } as const;
export const Extra = { zip64: 0x0001, ntfs: 0x000a, times: 0x5455, unicodePath: 0x7075, owners: 0x7875 } as const;
export const Flag = { encrypted: 1, ofMethod: 0b110, descriptor: 1 << 3, utf8: 1 << 11 } as const;
export const VERSION = { plain: 20, zip64: 45 } as const;
export const UNIX = 3;
export const MAX_32 = 0xffffffff;

/** Bytes as they are, or one or more numbers of one width. */
export type Field = readonly [bytes: 1 | 2 | 4 | 8, ...values: number[]] | Buffer;

export function pack(...fields: readonly Field[]): Buffer {
  const pieces = fields.flatMap((field) => {
    if (Buffer.isBuffer(field)) return field;
    const [bytes, ...values] = field;
    return values.map((value) => {
      const piece = Buffer.alloc(8);
      piece.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)));
      return piece.subarray(0, bytes);
    });
  });
  return Buffer.concat(pieces);
}

export function extra(id: number, ...fields: readonly Field[]): Buffer {
  const data = pack(...fields);
  return pack([2, id], [2, data.length], data);
}

export function readExactly(fd: number, length: number, position: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  const read = (...span: [Buffer, number, number, number]) => attempt(() => readSync(fd, ...span));
  if (readRange({ read }, bytes, length, position) < length) throw new StorageError('EIO');
  return bytes;
}

export function* readPieces(fd: number, start: number, length: number, pieceBytes: number): Generator<Buffer> {
  for (let done = 0; done < length; done += pieceBytes)
    yield readExactly(fd, Math.min(pieceBytes, length - done), start + done);
}

/** Where the content begins, after the local header at `headerOffset`. */
export function contentOffset(fd: number, headerOffset: number): number {
  const header = readExactly(fd, RecordBytes.local, headerOffset);
  if (header.readUInt32LE(0) !== Signature.local) throw new StorageError('EIO');
  return headerOffset + RecordBytes.local + header.readUInt16LE(26) + header.readUInt16LE(28);
}

/** A central record that differs only in where it says the member is. */
export function relocated(record: Buffer, offset: number): Buffer {
  const [wasLarge, isLarge] = [record.readUInt32LE(42) === MAX_32, offset >= MAX_32];
  if (!wasLarge && !isLarge) return pack(record.subarray(0, 42), [4, offset], record.subarray(RecordBytes.central));
  const start = RecordBytes.central + record.readUInt16LE(28);
  const end = start + record.readUInt16LE(30);
  let at = start;
  while (at + 4 <= end && record.readUInt16LE(at) !== Extra.zip64) at += 4 + record.readUInt16LE(at + 2);
  const [before, after] = at + 4 <= end ? [at, at + 4 + record.readUInt16LE(at + 2)] : [start, start];
  // The field holds the two sizes and the offset, but only those that are too large for the record.
  const old = record.subarray(before + 4, after);
  const place = 8 * [20, 24].filter((size) => record.readUInt32LE(size) === MAX_32).length;
  const field = extra(Extra.zip64, old.subarray(0, place), [8, offset], old.subarray(wasLarge ? place + 8 : place));
  const moved = pack(record.subarray(0, before), field, record.subarray(after));
  if (!wasLarge) moved[6] = Math.max(record.readUInt8(6), VERSION.zip64);
  moved.writeUInt16LE(end - start + moved.length - record.length, 30);
  moved.writeUInt32LE(MAX_32, 42);
  return moved;
}
