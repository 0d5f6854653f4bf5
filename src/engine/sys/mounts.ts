import { readFileSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { reasonOf } from './errno.ts';
import { AT_FDCWD, loadLibc, O_CLOEXEC } from './libc.ts';

const TABLE = '/proc/self/mountinfo';
/** On a system without the table, in a chroot, or in a sandbox. */
const NOT_SHOWN = ['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM', 'ERR_ACCESS_DENIED'];
const POLLPRI = 2;

export interface Mount {
  readonly major: number;
  readonly minor: number;
  /** The directory of the file system that is mounted: `/`, unless this is a bind mount or a subvolume. */
  readonly root: ByteString;
  readonly point: ByteString;
  readonly type: string;
  readonly source: ByteString;
  readonly isReadOnly: boolean;
}

/** For this table and for fstab. */
export const unescapeMountField = (field: ByteString = ''): ByteString =>
  field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

/** Tells that the table has changed, for the price of one call: see mountinfo in proc(5). */
export function openMountSignal() {
  const libc = loadLibc();
  const fd = libc?.openat(AT_FDCWD, Buffer.from(`${TABLE}\0`), O_CLOEXEC, 0) ?? -1;
  if (!libc || fd < 0) return undefined;
  return {
    /** Whether it may have changed since the last call. */
    take: () => libc.poll(Buffer.from(Int32Array.of(fd, POLLPRI).buffer), 1, 0) !== 0,
    close: () => void libc.close(fd),
  };
}

/** The mount table of this process, in the order of mounting. */
export function readMounts({ mayBeMissing = false } = {}): Mount[] {
  let table = '';
  try {
    table = readFileSync(TABLE, 'latin1');
  } catch (error) {
    if (!mayBeMissing || !NOT_SHOWN.includes((error as NodeJS.ErrnoException).code ?? ''))
      throw new SyncError(Exit.fileIo, `the list of mounts needs /proc: cannot read ${TABLE}: ${reasonOf(error)}`);
  }
  return (table.match(/[^\n]+/g) ?? []).map((line) => {
    const fields = line.split(' ').map(unescapeMountField);
    const [, , device = '', root = '', point = '', options = ''] = fields;
    const [major = 0, minor = 0] = device.split(':').map(Number);
    const [type = '', source = ''] = fields.slice(fields.indexOf('-', 6) + 1);
    return { major, minor, root, point, type, source, isReadOnly: options.startsWith('ro') };
  });
}
