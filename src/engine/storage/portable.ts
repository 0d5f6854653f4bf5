import { readFileSync, realpathSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { tolerating } from './error.ts';
import { processIdentity, readUmask } from './identity.ts';
import { attempt } from './portable/calls.ts';
import { PortableDirectory } from './portable/directory.ts';
import type { Storage } from './storage.ts';
import { workingDirectory } from './working-directory.ts';

/**
 * The machine's file system through `node:fs` alone. It works by path, so it checks each step but cannot stop a
 * directory from being swapped afterwards, and it sets times to the microsecond.
 */
export function portableStorage(): Storage {
  const users = accountFile('/etc/passwd');
  const groups = accountFile('/etc/group');
  const umask = readUmask();
  return {
    capabilities: { nodes: false, xattrs: false, preallocate: false, dropCache: false, noAtime: false },
    accounts: {
      userName: (uid) => users().find(({ id }) => id === uid)?.name,
      groupName: (gid) => groups().find(({ id }) => id === gid)?.name,
      userId: (user) => users().find(({ name }) => name === user)?.id,
      groupId: (group) => groups().find(({ name }) => name === group)?.id,
      homeOf: (user) => users().find(({ name }) => name === user)?.home,
      groupsOf(uid) {
        const user = users().find(({ id }) => id === uid);
        const others = groups().filter(({ more }) => user && more.split(',').includes(user.name));
        return user && [Number(user.more), ...others.map(({ id }) => id)];
      },
    },
    identity: () => processIdentity(umask),
    openRoot: () => new PortableDirectory('/'),
    openWorkingDirectory: () =>
      workingDirectory(
        () => attempt(() => realpathSync.native('.', 'latin1')),
        (path) => new PortableDirectory(path),
      ),
  };
}

/** `more` is a user's primary group, or a group's members. */
function accountFile(path: string): () => { name: ByteString; id: number; more: ByteString; home?: ByteString }[] {
  return once(() => {
    const text = tolerating(() => attempt(() => readFileSync(path, 'latin1')), 'ENOENT', 'EACCES') ?? '';
    return [...text.matchAll(/^([^#:\n]+):[^:\n]*:(\d+):([^:\n]*)(?::[^:\n]*:([^:\n]*))?/gm)].map(
      ([, name = '', id, more = '', home]) => ({
        name,
        id: Number(id),
        more,
        home,
      }),
    );
  });
}
