import { RecordBytes, readExactly, Signature } from './format.ts';

const MAX_COMMENT = 0xffff;

/**
 * Finds the central directory by the records that follow it. What is not a zip file is left for its reader to refuse.
 * The archive's offsets count from `origin`, which is not 0 if a self-extractor was put in front without adjusting them.
 */
export function readLayout(fd: number, fileSize: number): { directoryOffset: number; origin: number } {
  const zip64Bytes = RecordBytes.end64 + RecordBytes.locator64;
  const tailOffset = Math.max(0, fileSize - MAX_COMMENT - RecordBytes.end - zip64Bytes);
  const tail = readExactly(fd, fileSize - tailOffset, tailOffset);
  const has = (signature: number, at: number) => at >= 0 && tail.readUInt32LE(at) === signature;
  let end = tail.length - RecordBytes.end;
  while (end >= 0 && !has(Signature.end, end)) end--;
  if (end < 0) return { directoryOffset: 0, origin: 0 };
  const isLarge = has(Signature.locator64, end - RecordBytes.locator64) && has(Signature.end64, end - zip64Bytes);
  const last = isLarge ? end - zip64Bytes : end;
  const length = isLarge ? Number(tail.readBigUInt64LE(last + 40)) : tail.readUInt32LE(last + 12);
  const stated = isLarge ? Number(tail.readBigUInt64LE(last + 48)) : tail.readUInt32LE(last + 16);
  const found = tailOffset + last - length;
  const isShifted = found > stated && (length === 0 || readExactly(fd, 4, found).readUInt32LE() === Signature.central);
  return isShifted ? { directoryOffset: found, origin: found - stated } : { directoryOffset: stated, origin: 0 };
}
