import { readFileSync, realpathSync } from 'node:fs';
import { userInfo } from 'node:os';
import type { ByteString } from '../../core/bytes.ts';
import { once } from '../../core/once.ts';
import { bestEffort, tolerating } from '../error.ts';
import { processIdentity, readUmask } from '../identity.ts';
import type { Storage } from '../storage.ts';
import { workingDirectory } from '../working-directory.ts';
import { attempt } from './portable/calls.ts';
import { PortableDirectory } from './portable/directory.ts';

/**
 * The machine's file system through `node:fs` alone. It works by path, so it checks each step but cannot stop a
 * directory from being swapped afterwards, and it sets times to the microsecond.
 */
export function portableStorage(): Storage {
  const users = once(() => [...accountsIn('/etc/passwd'), ...ownAccount()]);
  const groups = once(() => accountsIn('/etc/group'));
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

interface Account {
  readonly name: ByteString;
  readonly id: number;
  /** A user's primary group, or a group's members. */
  readonly more: ByteString;
  readonly home: ByteString | undefined;
}

function accountsIn(path: string): Account[] {
  const text = tolerating(() => attempt(() => readFileSync(path, 'latin1')), 'ENOENT', 'EACCES') ?? '';
  const lines = text.matchAll(/^([^#:\n]+):[^:\n]*:(\d+):([^:\n]*)(?::[^:\n]*:([^:\n]*))?/gm);
  return Array.from(lines, ([, name = '', id, more = '', home]) => ({ name, id: Number(id), more, home }));
}

/** macOS keeps its people out of /etc/passwd, and Node can ask the name service for this one alone, if it has a name. */
function ownAccount(): Account[] {
  const own = bestEffort(() => attempt(() => userInfo({ encoding: 'latin1' })));
  return own ? [{ name: own.username, id: own.uid, more: String(own.gid), home: own.homedir }] : [];
}
