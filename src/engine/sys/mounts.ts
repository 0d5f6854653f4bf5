import { readFileSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import { reasonOf } from './errno.ts';

const TABLE = '/proc/self/mountinfo';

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

/** The mount table of this process, in the order of mounting. */
export function readMounts(): Mount[] {
  const decode = (field = '') =>
    field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
  return readTable()
    .split('\n')
    .filter((line) => line !== '')
    .map((line) => {
      const fields = line.split(' ');
      const [major = 0, minor = 0] = (fields[2] ?? '').split(':').map(Number);
      const [type = '', source] = fields.slice(fields.indexOf('-', 6) + 1);
      return {
        major,
        minor,
        root: decode(fields[3]),
        point: decode(fields[4]),
        type,
        source: decode(source),
        isReadOnly: fields[5]?.startsWith('ro') === true,
      };
    });
}

function readTable(): ByteString {
  try {
    return readFileSync(TABLE, 'latin1');
  } catch (error) {
    throw new SyncError(Exit.fileIo, `the list of mounts needs /proc: cannot read ${TABLE}: ${reasonOf(error)}`);
  }
}
