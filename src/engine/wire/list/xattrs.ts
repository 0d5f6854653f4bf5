import type { ByteString } from '../../core/bytes.ts';
import type { Xattr } from '../../core/entry.ts';
import { ProtocolError } from '../../core/errors.ts';
import { bounded, type Reader } from '../reader.ts';
import type { Writer } from '../writer.ts';

/** A longer value is listed as its digest, and sent only on request. */
export const MAX_INLINE_VALUE = 32;
const DIGEST_LENGTH = 16;
const MAX_COUNT = 4096;
const MAX_NAME = 1024;
/** Linux stores at most 64 KiB, but a resource fork from macOS can be longer. */
const MAX_VALUE = 16 * 1024 * 1024;

export function writeXattrs(writer: Writer, xattrs: readonly Xattr[]): void {
  writer.varint(xattrs.length);
  for (const { name, length, digest, value } of xattrs) {
    writer.varint(name.length + 1);
    writer.varint(length);
    writer.bytes(`${name}\0${digest ?? value}`);
  }
}

export function readXattrs(reader: Reader): Xattr[] {
  const xattrs: Xattr[] = [];
  const count = bounded(reader.varint(), MAX_COUNT, 'count of xattrs');
  while (xattrs.length < count) {
    const nameLength = bounded(reader.varint(), MAX_NAME, 'xattr name length');
    const length = bounded(reader.varint(), MAX_VALUE, 'xattr length');
    const terminated = reader.bytes(nameLength);
    if (nameLength < 2 || terminated.indexOf('\0') !== nameLength - 1) throw new ProtocolError('invalid xattr name');
    const name = terminated.slice(0, -1);
    xattrs.push(
      length > MAX_INLINE_VALUE
        ? { name, length, digest: reader.bytes(DIGEST_LENGTH), value: undefined }
        : { name, length, value: reader.bytes(length) },
    );
  }
  return xattrs;
}

/**
 * Requests and their answers name each xattr by its step from the one before, and end with a zero.
 * `readValue` is given for an answer.
 */
export function writeXattrExchange(
  writer: Writer,
  xattrs: readonly Xattr[],
  chosen: readonly Xattr[],
  readValue?: (xattr: Xattr) => ByteString,
): void {
  let last = -1;
  for (const [position, xattr] of xattrs.entries()) {
    if (!chosen.includes(xattr)) continue;
    writer.varint(position - last);
    last = position;
    if (!readValue) continue;
    const value = readValue(xattr);
    writer.varint(value.length);
    writer.bytes(value);
  }
  writer.varint(0);
}

/** Reads a request, or with `withValues` an answer, whose values it stores in `xattrs`. */
export function readXattrExchange(reader: Reader, xattrs: readonly Xattr[], withValues: boolean): Xattr[] {
  const chosen: Xattr[] = [];
  let position = -1;
  for (let step = reader.varint(); step !== 0; step = reader.varint()) {
    position += step;
    const xattr = xattrs[position];
    if (xattr?.digest === undefined || chosen.length === xattrs.length) {
      throw new ProtocolError(`invalid xattr number ${position + 1}`);
    }
    // A sender that could not read a long value again sends none, which must not replace the stored one.
    if (withValues) xattr.value = reader.bytes(bounded(reader.varint(), MAX_VALUE, 'xattr length')) || xattr.value;
    chosen.push(xattr);
  }
  return chosen;
}

/** Equal for two files exactly when the wire gives them one set of attributes to share. */
export function xattrSetKey(xattrs: readonly Xattr[]): string {
  return JSON.stringify(xattrs.map(({ name, length, digest, value }) => [name, length, digest ?? value]));
}
