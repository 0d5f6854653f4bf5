import { setTimeout } from 'node:timers/promises';
import type { ByteString } from '../core/bytes.ts';
import { converse } from '../transport/converse.ts';
import { SshMaster } from './ssh-master.ts';

type Process = Parameters<typeof converse>[2];

const ANSWER_SECONDS = 10;
const LOOK_MILLISECONDS = 20;
/** Without this, a login whose link has died in silence would hold up every later session. */
const KEEP_ALIVE = 'ServerAliveInterval=15';
/** ssh's own default, and Debian's under BatchMode. */
const NO_KEEP_ALIVE = /^serveraliveinterval (0|300)$/m;
/** A session that the login has no room for must not ask for a password of its own. */
const SILENT = 'BatchMode=yes';
const JOINING = ['ControlMaster=no', SILENT];
/** The user wants no sharing, or has given flags that no option overrules. */
const BY_HAND = /^-[SM]|controlpath[ =]+none$/i;

/** A remote shell that has been started. */
export interface Session {
  readonly ended: Promise<unknown>;
  hasAnswered?(): boolean;
}

/** One OpenSSH login for many sessions. The first session logs in, and so does the next after a lost link. */
export class SshLogin {
  private master: SshMaster | undefined;
  /** Sessions wait here while one logs in. */
  private queue: Promise<unknown> = Promise.resolve();
  private running = 0;

  private constructor(
    private readonly shell: readonly ByteString[],
    private readonly process: Process,
    /** As `ssh -G` prints it. */
    private readonly config: ByteString,
  ) {}

  /** Undefined if this `ssh` is not OpenSSH. */
  static async for(shell: readonly ByteString[], process: Process): Promise<SshLogin | undefined> {
    const config = (await ask(shell, ['-G'], process))?.lines.join('\n') ?? '';
    return /^controlmaster /m.test(config) ? new SshLogin(shell, process, config) : undefined;
  }

  /** `launch` is given the remote shell's words for this session. */
  start<S extends Session>(launch: (shell: readonly ByteString[]) => Promise<S>): Promise<S> {
    const started = this.queue.then(async () => {
      const options = [...(await this.sharing()), ...(NO_KEEP_ALIVE.test(this.config) ? [KEEP_ALIVE] : [])];
      const flags = options.flatMap((option) => ['-o', option]);
      return launch(withFlags(this.shell, flags));
    });
    this.queue = Promise.allSettled([started.then((session) => this.awaitLogin(session))]);
    return started;
  }

  async close(): Promise<void> {
    const { master } = this;
    this.master = undefined;
    await master?.end();
  }

  /** The user's master is used, and never ended. None of ours takes its place, since their sessions would end with it. */
  private async sharing(): Promise<string[]> {
    const { shell, config } = this;
    if (this.master?.hold()) return [...this.master.joining, ...JOINING];
    // An ssh that is to leave a master hides what its proxy says, so after a failure one session shows the reason.
    const hasHiddenReason = this.master?.hasRun === false && /^proxy(jump|command) /m.test(config);
    this.master?.release();
    this.master = undefined;
    const hasPath = /^controlpath /m.test(config);
    if (hasPath && (await ask(shell, ['-O', 'check'], this.process))?.status === 0) return JOINING;
    // ssh then leaves a master for the user's later commands too, as they have asked.
    const isKept = hasPath && /^controlmaster auto/m.test(config) && !/^controlpersist no$/m.test(config);
    if (!isKept && !hasHiddenReason && !shell.some((word) => BY_HAND.test(word))) this.master = SshMaster.prepare();
    return this.master?.founding ?? (this.running > 0 ? [SILENT] : []);
  }

  /** ssh gives no sign that it has logged in, except that its socket appears. */
  private async awaitLogin(session: Session): Promise<void> {
    const { master } = this;
    let hasEnded = false;
    this.running++;
    void Promise.allSettled([session.ended]).then(() => {
      hasEnded = true;
      this.running--;
    });
    while (master && master === this.master && !master.hold() && !hasEnded && !session.hasAnswered?.())
      await setTimeout(LOOK_MILLISECONDS);
  }
}

/** Ours go first: ssh keeps the first value of an option, and in `ssh jump ssh` later words are for another machine. */
const withFlags = (shell: readonly ByteString[], flags: readonly ByteString[]) => shell.toSpliced(1, 0, ...flags);

/** Whatever keeps ssh from answering, the session itself meets and reports. */
function ask(shell: readonly ByteString[], flags: readonly ByteString[], process: Process) {
  return converse(withFlags(shell, flags), '', process, ANSWER_SECONDS).catch(
    () => void process.signal.throwIfAborted(),
  );
}
