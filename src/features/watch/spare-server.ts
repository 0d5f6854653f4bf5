import type { ByteString } from '../../engine/core/bytes.ts';
import type { EventSink } from '../../engine/core/events.ts';
import type { Remote } from '../../engine/ends/route.ts';
import { shellTo, startShell } from '../../engine/logins/shell.ts';
import { derive } from '../../engine/options/derive.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { PARTING_MILLISECONDS } from '../../engine/session/wire-session.ts';
import type { Peer } from '../../engine/transport/peer.ts';

/** A server that waits may hold a lock, as rrsync does, so it does not wait for ever. */
const SPARE_SECONDS = 300;

interface SpareServer {
  readonly words: readonly ByteString[];
  readonly peer: Promise<Peer | undefined>;
  readonly expiry: NodeJS.Timeout;
  /** What it says counts only once a transfer has taken it. */
  isTaken: boolean;
}

/** Most of a small batch's time would go to starting a shell and a server, so the next batch's are started ahead. */
export class SpareServers {
  /** The arguments of this batch's first server, which are most likely the next one's too. */
  private words: readonly ByteString[] | undefined;
  private spare: SpareServer | undefined;

  private constructor(
    private readonly transfer: Transfer,
    private readonly remote: Remote,
    private readonly emit: EventSink,
  ) {}

  /** Undefined unless each batch is one session of an OpenSSH login. */
  static async for(transfer: Transfer, emit: EventSink): Promise<SpareServers | undefined> {
    const { remote } = transfer.route;
    const { settings, runtime } = transfer.end;
    if (!remote || remote.daemon || remote.connect || settings.streams > 1) return undefined;
    const login = await runtime.logins?.through(await shellTo(remote, settings, runtime.env), runtime);
    return login && new SpareServers(transfer, remote, emit);
  }

  /** Call when a batch has been sent. */
  startNext(): void {
    const { words } = this;
    if (!words) return;
    // A server gives up on us after --timeout.
    const seconds = Math.min(SPARE_SECONDS, this.transfer.end.settings.timeout / 2 || SPARE_SECONDS);
    const peer = this.start(words, true, (event) => spare.isTaken && this.emit(event)).catch(() => undefined);
    const spare: SpareServer = {
      words,
      peer,
      expiry: setTimeout(() => this.drop(), seconds * 1000),
      isTaken: false,
    };
    void peer.then((started) => started?.link.input.on('error', () => {}));
    [this.spare, this.words] = [spare, undefined];
  }

  readonly take = async (words: readonly ByteString[]): Promise<Peer> => {
    const { spare } = this;
    this.words ??= words;
    const peer = await spare?.peer;
    if (spare && spare === this.spare && peer?.link.input.readable && spare.words.join('\0') === words.join('\0')) {
      clearTimeout(spare.expiry);
      [spare.isTaken, this.spare] = [true, undefined];
      return peer;
    }
    await this.drop();
    return this.start(words, this.transfer.end.settings.capturesErrors, this.emit);
  };

  async drop(): Promise<void> {
    const { spare } = this;
    this.spare = undefined;
    clearTimeout(spare?.expiry);
    await (await spare?.peer)?.close(PARTING_MILLISECONDS);
  }

  private start(words: readonly ByteString[], capturesErrors: boolean, emit: EventSink): Promise<Peer> {
    const { settings, runtime } = this.transfer.end;
    return startShell(derive(settings, { capturesErrors }), runtime, this.remote, words, emit);
  }
}
