import type { ByteString } from '../../core/bytes.ts';
import { tolerating } from '../error.ts';
import type { Directory } from '../storage.ts';

/** Replaces a small file in one step. With `sync`, it is on the disk on return. Only one writer may be at work. */
export function writeWhole(
  directory: Directory,
  name: ByteString,
  bytes: Buffer,
  { mode = 0o600, sync = false } = {},
): void {
  const temporary = `${name}.new`;
  const discard = () => tolerating(() => directory.removeFile(temporary), 'ENOENT');
  discard();
  const file = directory.createFile(temporary, mode);
  try {
    file.write(bytes, 0, bytes.length, 0);
    if (sync) file.sync();
    file.close();
    directory.rename(temporary, directory, name);
    if (sync) directory.sync(false);
  } finally {
    file.close();
    discard();
  }
}
