import { readSync, writeSync } from 'node:fs';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { NO_ACCOUNTS } from '../../engine/storage/identity.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import { whenReady } from '../../engine/sys/blocking.ts';

const ANSWER_MILLISECONDS = 5000;
const MAX_ANSWER = 1024;

/** Asks a `name converter`, which answers each line with a line: an empty one if it does not know. */
export function convertedAccounts(fd: number): Accounts {
  function ask(question: ByteString): ByteString | undefined {
    // A name is the client's, and must not become a second question.
    if (/[^ -~\x80-\xff]/.test(question)) return undefined;
    const answer = Buffer.alloc(MAX_ANSWER);
    const deadline = clock() + ANSWER_MILLISECONDS;
    let length = 0;
    try {
      whenReady(() => writeSync(fd, toBuffer(`${question}\n`)), deadline);
      while (answer[length - 1] !== 0x0a) {
        const count = whenReady(() => readSync(fd, answer, length, MAX_ANSWER - length, null), deadline);
        if (count === 0) throw new Error('no line');
        length += count;
      }
    } catch {
      throw new SyncError(Exit.socket, 'the name converter does not answer');
    }
    return answer.toString('latin1', 0, length - 1) || undefined;
  }
  const id = (answer: ByteString | undefined) => (/^\d{1,10}$/.test(answer ?? '') ? Number(answer) : undefined);
  return {
    ...NO_ACCOUNTS,
    userName: (uid) => ask(`uid ${uid}`),
    groupName: (gid) => ask(`gid ${gid}`),
    userId: (name) => id(ask(`usr ${name}`)),
    groupId: (name) => id(ask(`grp ${name}`)),
  };
}
