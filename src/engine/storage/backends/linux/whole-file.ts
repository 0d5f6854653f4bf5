import { constants as files } from 'node:fs';
import { constants } from 'node:os';
import { PERMISSION_BITS } from '../../../core/mode.ts';
import { OPENED } from '../../../sys/calls/table.ts';
import { AT_SYMLINK_NOFOLLOW, O_CLOEXEC } from '../../../sys/libc.ts';
import { bestEffort } from '../../error.ts';
import type { WholeFile } from '../../io.ts';
import type { OpenOptions } from '../../storage.ts';
import { addressOf, type Batch } from './batch.ts';
import { CREATE_FLAGS, type LinuxDirectory } from './directory.ts';
import { putTimes } from './kernel.ts';

const { O_NOATIME, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = files;
const CANCELED = -constants.errno.ECANCELED;
/** Opening, reading and closing. */
const SOURCE_CALLS = 3;

export const openFlags = (options: OpenOptions | undefined): number =>
  O_NOCTTY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC | (options?.write ? O_RDWR : options?.noAtime ? O_NOATIME : 0);

/** Each call is made only if all before it have done just what they should. Both directories must be Linux's. */
export function addWholeFile(batch: Batch, file: WholeFile): void {
  const { source, size, times } = file;
  const { uid, gid, mode } = file.access;
  const fd = batch.use(file.directory as LinuxDirectory);
  const temporaryName = batch.name(file.temporaryName);
  const content = addressOf(file.content);
  if (source) {
    batch
      .add('openat', batch.use(source.directory as LinuxDirectory), batch.name(source.name), openFlags(source))
      .require();
    // Asking for a byte more shows whether the size still holds.
    batch.add('pread', OPENED, content, size + 1, 0).require(size);
    batch.add('close', OPENED);
  }
  batch.add('openat', fd, temporaryName, CREATE_FLAGS | O_CLOEXEC, file.birthMode & PERMISSION_BITS).require();
  if (size > 0) batch.add('pwrite', OPENED, content, size, 0).require(size);
  if (uid !== -1 || gid !== -1) batch.add('fchown', OPENED, uid | 0, gid | 0).require();
  if (mode !== undefined) batch.add('fchmod', OPENED, mode & PERMISSION_BITS).require();
  batch.add('close', OPENED).require();
  // A network file system may write as the file is closed, which would change its time again.
  if (times) {
    putTimes(batch.answers.bytes, times.mtime, times.atime);
    batch.add('utimensat', fd, temporaryName, batch.answersAt, AT_SYMLINK_NOFOLLOW).require();
  }
  batch.add('renameat', fd, temporaryName, fd, batch.name(file.name));
}

/** Gives whether the file is in place, and otherwise undoes what was done. */
export function finishWholeFile(batch: Batch, { directory, temporaryName, source, times }: WholeFile): boolean {
  const { count } = batch;
  if (batch.result(count - 1) === 0) return true;
  const { libc } = (directory as LinuxDirectory).kernel;
  const closeUnlessClosed = (open: number, close: number) =>
    batch.result(open) >= 0 && batch.result(close) === CANCELED && libc.close(batch.result(open));
  const create = source ? SOURCE_CALLS : 0;
  if (source) closeUnlessClosed(0, SOURCE_CALLS - 1);
  closeUnlessClosed(create, count - (times ? 3 : 2));
  if (batch.result(create) >= 0) bestEffort(() => directory.removeFile(temporaryName));
  return false;
}
