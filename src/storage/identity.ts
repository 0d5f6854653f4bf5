import type { Identity } from './storage.ts';

/** Read afresh each time, since a daemon or --copy-as changes it. */
export function processIdentity(): Identity {
  return {
    uid: process.geteuid?.() ?? -1,
    gid: process.getegid?.() ?? -1,
    groups: process.getgroups?.() ?? [],
    umask: process.umask(),
  };
}
