import type { ByteString } from '../core/bytes.ts';
import { cached } from '../core/once.ts';
import { splitPath } from '../core/path.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import type { SshLogin } from './ssh-login.ts';

/** A remote shell's words, up to and with the host. A command follows them. */
export type ShellWords = readonly ByteString[];

/** What starting a remote shell needs of a runtime. */
export interface Caller {
  readonly env: Environment;
  readonly signal: AbortSignal;
  /** A server has none. */
  readonly logins?: Logins;
}

/** The logins of one command, and its answers to daemons. */
export class Logins {
  private readonly shared = new Map<string, Promise<SshLogin | undefined>>();
  private readonly answers = new Map<string, unknown>();
  private sharers = 0;
  private isSilent = false;

  /**
   * While `work` runs, all sessions with a host share one login. Otherwise a remote shell is run as it was written.
   * `isSilent` is for work that follows an unshared login, and so must not ask for the password again.
   */
  async share<T>(work: () => Promise<T>, { isSilent = false } = {}): Promise<T> {
    if (this.sharers++ === 0) this.isSilent = isSilent;
    try {
      return await work();
    } finally {
      if (--this.sharers === 0) await this.logOut();
    }
  }

  /** Undefined unless logins are being shared, and this remote shell is OpenSSH. */
  async through(shell: ShellWords, caller: Caller): Promise<SshLogin | undefined> {
    if (this.sharers === 0 || IS_WINDOWS || splitPath(shell[0] ?? '')[1] !== 'ssh') return undefined;
    const words = this.isSilent ? shell.toSpliced(1, 0, '-o', 'BatchMode=yes') : shell;
    const logIn = async () => (await import('./ssh-login.ts')).SshLogin.for(words, caller);
    return cached(this.shared, words.join('\0'), logIn);
  }

  /** Of one host, or of all. The next session logs in again. */
  async logOut(shell?: ShellWords): Promise<void> {
    const logins = shell ? [this.shared.get(shell.join('\0'))] : [...this.shared.values()];
    for (const login of await Promise.allSettled(logins)) if (login.status === 'fulfilled') await login.value?.close();
  }

  /** For what can be had only once: a typed password, or the content of a pipe. */
  remember<T>(question: string, ask: () => T): T {
    return cached(this.answers, question, ask) as T;
  }
}

/** The one call for a command that makes several passes, or reaches a host in several ways. */
export const withSharedLogins = <T>({ logins }: Caller, work: () => Promise<T>): Promise<T> =>
  logins?.share(work) ?? work();
