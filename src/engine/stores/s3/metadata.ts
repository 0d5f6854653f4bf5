// A file's attributes as an object's metadata, under rclone's names and in its forms.
import type { IncomingHttpHeaders } from 'node:http';
import { posix } from 'node:path';
import { lookup } from 'mime-types';
import { FileType, isRegular, isSymlink, PERMISSION_BITS } from '../../core/mode.ts';
import type { StoreEntry } from '../store.ts';
import type { Headers } from './bucket.ts';

const BILLION = 1_000_000_000n;
const MAX_ID = 2 ** 32 - 2;
/** What a copy that replaces the metadata would otherwise drop. */
const CARRIED =
  /^(cache-control|content-(type|encoding|disposition|language)|expires|x-amz-(meta-.*|storage-class|website-redirect-location|server-side-encryption(-aws-kms-key-id|-bucket-key-enabled)?))$/;

export type Attributes = Pick<StoreEntry, 'mode' | 'mtime' | 'mtimeNanos' | 'atime' | 'uid' | 'gid' | 'target'>;

/** A directory that is only a part of other keys. Its time must not change, and is the one that rclone shows. */
export const IMPLIED: Attributes = { mode: FileType.directory | 0o755, mtime: 946_684_800 };

export const contentTypeOf = (key: string) =>
  key.endsWith('/') ? 'application/x-directory' : lookup(posix.extname(key)) || 'application/octet-stream';

export function headersOf({ mode, mtime, mtimeNanos = 0, atime, uid = 0, gid = 0 }: Attributes): Headers {
  const nanos = BigInt(mtime) * BILLION + BigInt(mtimeNanos);
  const amount = nanos < 0n ? -nanos : nanos;
  const fraction = `.${`${amount % BILLION}`.padStart(9, '0')}`.replace(/\.?0*$/, '');
  return {
    'x-amz-meta-mtime': `${nanos < 0n ? '-' : ''}${amount / BILLION}${fraction}`,
    'x-amz-meta-mode': mode.toString(8),
    'x-amz-meta-uid': `${uid}`,
    'x-amz-meta-gid': `${gid}`,
    // `toJSON` gives null for a time that no date can hold.
    'x-amz-meta-atime': new Date((atime ?? mtime) * 1000).toJSON() ?? '',
  };
}

/** What is missing or makes no sense is as for a plain file, written at the millisecond `stamp`. */
export function attributesOf(key: string, headers: IncomingHttpHeaders, stamp: number): Attributes {
  const field = (name: string, form: RegExp) => form.exec(`${headers[`x-amz-meta-${name}`]}`) ?? [];
  const id = (name: string) => Math.min(Number(field(name, /^\d{1,10}$/)[0] ?? 0), MAX_ID);
  const plain = key.endsWith('/') ? IMPLIED.mode : FileType.regular | 0o644;
  const given = Number.parseInt(field('mode', /^0?(?:[0-7]{1,4}|(?:4|10|12)[0-7]{4})$/)[0] ?? plain.toString(8), 8);
  const type = isRegular(plain) && isSymlink(given) ? FileType.symlink : plain & ~PERMISSION_BITS;
  const [, sign = '', seconds = Math.floor(stamp / 1000), fraction = ''] = field(
    'mtime',
    /^(-?)(\d{1,15})(?:\.(\d{1,9})\d*)?$/,
  );
  const nanos = BigInt(`${sign}${seconds}${fraction.padEnd(9, '0')}`);
  const mtimeNanos = ((nanos % BILLION) + BILLION) % BILLION;
  const mtime = Number((nanos - mtimeNanos) / BILLION);
  const atime = Math.floor(Date.parse(field('atime', /^\d{4}-.*/)[0] ?? '') / 1000);
  const times = { mtime, mtimeNanos: Number(mtimeNanos), atime: Number.isNaN(atime) ? mtime : atime };
  return { mode: type | (given & PERMISSION_BITS), ...times, uid: id('uid'), gid: id('gid') };
}

/** For a copy of an object: all that others have set on it, and a type that follows a new name as it did the old. */
export function carriedHeaders(headers: IncomingHttpHeaders, from: string, to: string): Headers {
  const carried = Object.entries(headers).flatMap(([name, value]) => (CARRIED.test(name) ? [[name, `${value}`]] : []));
  const follows = headers['content-type'] === contentTypeOf(from);
  return { ...Object.fromEntries(carried), ...(follows && { 'content-type': contentTypeOf(to) }) };
}
