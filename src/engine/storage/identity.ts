import { readFileSync } from 'node:fs';
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { rewording } from '../core/failures.ts';
import { attempt } from './backends/portable/calls.ts';
import { bestEffort } from './error.ts';
import type { Accounts, Identity } from './storage.ts';

/** Read afresh each time, since a daemon or --copy-as changes it. */
export function processIdentity(umask: number): Identity {
  return {
    uid: process.geteuid?.() ?? -1,
    gid: process.getegid?.() ?? -1,
    groups: process.getgroups?.() ?? [],
    umask,
  };
}

/** Node reads it by setting it, which another thread could see. */
export function readUmask(): number {
  const status =
    process.platform === 'linux'
      ? bestEffort(() => attempt(() => readFileSync('/proc/self/status', 'latin1')))
      : undefined;
  const mask = status && /^Umask:\t([0-7]+)/m.exec(status)?.[1];
  return mask ? Number.parseInt(mask, 8) : process.umask();
}

/** Gives up the process's identity for good. */
export function assumeIdentity(uid: number | undefined, groups: readonly number[] | undefined): void {
  const [gid] = groups ?? [];
  if (groups && gid !== undefined) {
    if (process.geteuid?.() === 0) process.setgroups?.([...groups]);
    process.setgid?.(gid);
  }
  if (uid !== undefined) process.setuid?.(uid);
}

/** For --copy-as. Without `group`, the user's own groups. */
export function becomeAccount(accounts: Accounts, user: ByteString, group: ByteString | undefined): void {
  const uid = /^\d+$/.test(user) ? Number(user) : accounts.userId(user);
  if (uid === undefined) throw new UsageError(`Invalid copy-as user: ${user}`);
  const gid = group === undefined || /^\d+$/.test(group) ? Number(group) : accounts.groupId(group);
  if (gid === undefined) throw new UsageError(`Invalid copy-as group: ${group}`);
  const groups = group === undefined ? accounts.groupsOf(uid) : [gid];
  if (!groups) throw new UsageError(`--copy-as needs a group for user ${user}, who has none`);
  const refusal = () => new UsageError(`cannot become ${user} for --copy-as: Operation not permitted`);
  rewording(() => assumeIdentity(uid, groups), refusal);
}

const unknown = () => undefined;

/** No id has a name. */
export const NO_ACCOUNTS: Accounts = {
  userName: unknown,
  groupName: unknown,
  userId: unknown,
  groupId: unknown,
  homeOf: unknown,
  groupsOf: unknown,
};
