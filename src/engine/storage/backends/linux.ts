import { constants } from 'node:os';
import type { ByteString } from '../../core/bytes.ts';
import { findAccount, findGroups } from '../../sys/accounts.ts';
import { AT_FDCWD, loadLibc } from '../../sys/libc.ts';
import { StorageError } from '../error.ts';
import { processIdentity, readUmask } from '../identity.ts';
import type { Storage } from '../storage.ts';
import { workingDirectory } from '../working-directory.ts';
import { DIRECTORY_FLAGS, LinuxDirectory } from './linux/directory.ts';
import { Kernel } from './linux/kernel.ts';

/** The machine's own file system through directory handles; undefined where the C library cannot be reached. */
export function linuxStorage(): Storage | undefined {
  const libc = loadLibc();
  if (!libc) return undefined;
  const kernel = new Kernel(libc);
  const open = (name: ByteString, path: ByteString) => {
    kernel.forgetDevices();
    return new LinuxDirectory(kernel, kernel.open(AT_FDCWD, kernel.text(name), DIRECTORY_FLAGS), path);
  };
  const findWorkingPath = () => {
    const { scratch } = kernel;
    if (libc.getcwd(scratch, scratch.length) === 0) throw StorageError.fromErrno(libc.errno());
    return scratch.toString('latin1', 0, scratch.indexOf(0));
  };

  const umask = readUmask();
  return {
    capabilities: {
      nodes: true,
      xattrs: true,
      preallocate: true,
      noAtime: true,
      // Advice that is refused would go unnoticed. A call that is allowed gets as far as the bad descriptor.
      get dropCache() {
        return libc.posix_fadvise(-1, 0, 0, 0) === constants.errno.EBADF;
      },
    },
    accounts: {
      userName: (uid) => findAccount(libc, 'user', uid)?.name,
      groupName: (gid) => findAccount(libc, 'group', gid)?.name,
      userId: (name) => findAccount(libc, 'user', name)?.id,
      groupId: (name) => findAccount(libc, 'group', name)?.id,
      homeOf: (name) => findAccount(libc, 'user', name)?.home,
      groupsOf: (uid) => findGroups(libc, uid),
    },
    identity: () => processIdentity(umask),
    openRoot: () => open('/', '/'),
    openWorkingDirectory: () => workingDirectory(findWorkingPath, (path) => open('.', path)),
  };
}
