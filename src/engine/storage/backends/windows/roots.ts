// The directories that hold the volumes: `/` has `C:`, `/UNC/server` has shares, and `/cygdrive` has `c`.

import type { ByteString } from '../../../core/bytes.ts';
import { NO_METADATA } from '../../../core/entry.ts';
import { FileType } from '../../../core/mode.ts';
import { childPath } from '../../../core/path.ts';
import { bestEffort, failing, StorageError } from '../../error.ts';
import type { Directory, Stat } from '../../storage.ts';
import { unusable } from '../../working-directory.ts';
import { WindowsDirectory } from './directory.ts';
import { faultOf, isOnVolume } from './names.ts';

const ABOVE_VOLUMES = /^\/(cygdrive|UNC(\/[^/]+)?)?$/;
const absent = failing('ENOENT');
const STAT: Stat = {
  ...NO_METADATA,
  mode: FileType.directory | 0o755,
  ctime: 0,
  ctimeNanos: 0,
  device: 0,
  inode: 0n,
  links: 1,
};

/** It can be passed through, but not listed or changed. */
export function directoryAbove(path: ByteString): Directory {
  function child(name: ByteString): Directory | undefined {
    const below = childPath(path, name);
    const drive = /^\/(?:([a-z]):|cygdrive\/([a-z]))$/i.exec(below);
    if (drive) return new WindowsDirectory(`/${(drive[1] ?? drive[2])?.toUpperCase()}:`);
    if (faultOf(name)) return undefined;
    if (ABOVE_VOLUMES.test(below)) return directoryAbove(below);
    return isOnVolume(below) ? new WindowsDirectory(below) : undefined;
  }
  return {
    ...unusable(path, new StorageError('EACCES')),
    stat(name) {
      if (name === '.') return STAT;
      const look = () => child(name)?.stat('.');
      // Rule files are looked for up to the top. A share that cannot be reached says why when it is opened.
      return path.startsWith('/UNC/') ? (bestEffort(look) ?? STAT) : look();
    },
    openDirectory(name) {
      const directory = child(name);
      return directory?.stat('.') ? directory : absent();
    },
    openFile: absent,
  };
}
