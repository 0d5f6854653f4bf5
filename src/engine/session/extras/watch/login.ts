import type { ByteString } from '../../../core/bytes.ts';
import type { EventSink } from '../../../core/events.ts';
import type { Remote } from '../../../options/location.ts';
import type { Peer } from '../../../transport/peer.ts';
import { type SharedLogin, shareLogin } from '../../../transport/shared-login.ts';
import { startShell } from '../../../transport/shell.ts';
import type { Transfer } from '../../transfer.ts';
import { PARTING_MILLISECONDS } from '../../wire-session.ts';

/** Only a process that is killed leaves its login to last this long. */
const LOGIN_IDLE_SECONDS = 24 * 3600;
/** Without this, a login whose link has died in silence would hold up every later batch. */
const KEEP_ALIVE = '-o ServerAliveInterval=15';
/** A server that waits may hold a lock, as rrsync does, so it does not wait for ever. */
const SPARE_SECONDS = 300;

interface SpareServer {
  readonly words: readonly ByteString[];
  readonly peer: Promise<Peer | undefined>;
  readonly expiry: NodeJS.Timeout;
  /** What it says counts only once a transfer has taken it. */
  isTaken: boolean;
}

/**
 * The OpenSSH login that a watch keeps. Most of a small batch's time would go to starting a shell and a server at the
 * other end, so the next batch's are started ahead of it.
 */
export class KeptLogin {
  readonly rsh: ByteString;
  /** Undefined where the transfer makes connections in a way of its own. */
  readonly connect: Transfer['connect'];
  /** The arguments of this batch's first server, which are most likely the next one's too. */
  private words: readonly ByteString[] | undefined;
  private spare: SpareServer | undefined;

  private constructor(
    private readonly transfer: Transfer,
    private readonly remote: Remote,
    private readonly shared: SharedLogin,
    private readonly emit: EventSink,
  ) {
    this.rsh = `${shared.rsh} ${KEEP_ALIVE}`;
    this.connect = remote.daemon || transfer.end.settings.streams > 1 ? undefined : (words) => this.take(words);
  }

  /** Undefined unless the transfer goes through OpenSSH. */
  static async for(transfer: Transfer, emit: EventSink): Promise<KeptLogin | undefined> {
    const { route, end, connect } = transfer;
    if (!route.remote || connect) return undefined;
    const shared = await shareLogin(end.settings.rsh, route.remote, end.runtime.env, LOGIN_IDLE_SECONDS);
    return shared && new KeptLogin(transfer, route.remote, shared, emit);
  }

  /** Call when a batch has been sent. */
  startSpare(): void {
    const { words } = this;
    if (!words) return;
    // A server gives up on us after --timeout.
    const seconds = Math.min(SPARE_SECONDS, this.transfer.end.settings.timeout / 2 || SPARE_SECONDS);
    const peer = this.start(words, true, (event) => spare.isTaken && this.emit(event)).catch(() => undefined);
    const spare: SpareServer = {
      words,
      peer,
      expiry: setTimeout(() => this.dropSpare(), seconds * 1000),
      isTaken: false,
    };
    void peer.then((started) => started?.link.input.on('error', () => {}));
    [this.spare, this.words] = [spare, undefined];
  }

  async close(): Promise<void> {
    await this.dropSpare();
    await this.shared.close();
  }

  private async take(words: readonly ByteString[]): Promise<Peer> {
    const { spare } = this;
    this.words ??= words;
    const peer = await spare?.peer;
    if (spare && spare === this.spare && peer?.link.input.readable && spare.words.join('\0') === words.join('\0')) {
      clearTimeout(spare.expiry);
      [spare.isTaken, this.spare] = [true, undefined];
      return peer;
    }
    await this.dropSpare();
    return this.start(words, this.transfer.end.settings.capturesErrors, this.emit);
  }

  private async dropSpare(): Promise<void> {
    const { spare } = this;
    this.spare = undefined;
    clearTimeout(spare?.expiry);
    await (await spare?.peer)?.close(PARTING_MILLISECONDS);
  }

  private start(words: readonly ByteString[], capturesErrors: boolean, emit: EventSink): Promise<Peer> {
    const { settings, runtime } = this.transfer.end;
    return startShell({ ...settings, rsh: this.rsh, capturesErrors }, runtime.env, this.remote, words, emit);
  }
}
