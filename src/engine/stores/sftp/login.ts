import { untilAborted } from '../../core/abort.ts';
import type { ByteString } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import type { EventSink } from '../../core/events.ts';
import type { Caller, ShellWords } from '../../logins/pool.ts';
import { startSession } from '../../logins/shell.ts';
import { converse } from '../../transport/converse.ts';
import { Client } from './client.ts';
import { Connection } from './connection.ts';

const SUBSYSTEM = ['-s', 'sftp'];
export const TIDYING_SECONDS = 3;
const CONFIG_SECONDS = 10;

export const isSsh = ([program = '']: ShellWords) => /(^|[/\\])ssh(\.exe)?$/i.test(program);

export interface LoginOptions {
  readonly timeout: number;
  /** Takes what the remote shell prints, which otherwise goes to our standard error. */
  readonly emit?: EventSink | undefined;
}

export async function logIn(shell: ShellWords, caller: Caller, { timeout, emit }: LoginOptions): Promise<Client> {
  const onErrorLine = emit && ((line: ByteString) => emit({ type: 'peer-text', stream: 'error', text: `${line}\n` }));
  const connection = new Connection(await startSession(shell, SUBSYSTEM, caller, { onErrorLine }));
  connection.limitSilence(timeout);
  const { signal } = caller;
  return untilAborted(Client.greet(connection), signal).catch(async (error) => {
    await connection.close();
    throw signal.aborted ? signal.reason : error;
  });
}

/** After a stop or a failure: asks the user nothing, prints nothing, and gives up soon. */
export async function logInBriefly(shell: ShellWords, { env }: Caller): Promise<Client> {
  if (!isSsh(shell)) throw new SyncError(Exit.startClient, 'this remote shell might ask for a password');
  const caller = { env, signal: AbortSignal.timeout(TIDYING_SECONDS * 1000) };
  return logIn(shell.toSpliced(1, 0, '-o', 'BatchMode=yes'), caller, { timeout: TIDYING_SECONDS, emit() {} });
}

/** The name that ssh will log in with, by its options and configuration. Undefined for any other remote shell. */
export async function configuredUser(shell: ShellWords, caller: Caller): Promise<ByteString | undefined> {
  const answer = isSsh(shell) ? await converse(shell.toSpliced(1, 0, '-G'), '', caller, CONFIG_SECONDS) : undefined;
  return answer?.lines.find((line) => line.startsWith('user '))?.slice('user '.length);
}
