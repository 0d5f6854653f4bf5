import { once } from 'node:events';
import type { Socket } from 'node:net';
import { type ByteString, fromText, toBuffer } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { DaemonGuard } from '../../engine/transport/tcp.ts';
import type { ServerAddress } from '../config.ts';
import { fingerprintOf, HELLO_VERSION, type Hello, howToJoin, OWN_KEY_NAME } from '../hello.ts';
import { isLoopback, isOwnPeer } from '../loopback.ts';
import { type Credential, isAt, readCredentials } from './credentials.ts';
import type { RoundContext } from './events.ts';

/** A credential to use in place of those that are stored. With `join`, a token's secret, it is offered as a new one. */
export interface Introduction {
  readonly credential: Credential;
  readonly join?: string | undefined;
}

/** Lets nothing be sent to a server, or taken from it, until it is verified. */
export class ServerGuard implements DaemonGuard {
  private credential: Credential | undefined;

  constructor(
    private readonly context: RoundContext,
    private readonly server: ServerAddress & { readonly client: ByteString },
    private readonly introduction?: Introduction,
  ) {}

  async secure(socket: Socket, byAuthority: () => Promise<Socket>, signal: AbortSignal): Promise<Socket> {
    const { context, server, introduction } = this;
    const { config, runtime } = context;
    const known = introduction ? [introduction.credential] : readCredentials(context);
    const exact = known.find((each) => isAt(each, server));
    this.credential = undefined;
    if (exact) return this.byKey(socket, [exact], signal);
    if (config.get('tls') || config.get('tls_ca'))
      return byAuthority().catch((error) => {
        throw this.explained(error, 'could not be verified by "tls" or "tls_ca"');
      });
    if (config.get('insecure')) return socket;
    // It may be a server that we know, by another name.
    if (known.length > 0) return this.byKey(socket, known, signal);
    if (!runtime.env.RSYNC_PROXY && isLoopback(socket.remoteAddress) && isOwnPeer(socket, 'server')) return socket;
    throw this.refusal('is a server that this client has not joined');
  }

  earlyInput(): Buffer {
    const hello: Hello = {
      version: HELLO_VERSION,
      name: this.server.client,
      credential: this.credential?.secret,
      join: this.introduction?.join,
      insecure: this.context.config.get('insecure'),
      dryRun: this.context.dryRun,
    };
    return toBuffer(JSON.stringify(hello));
  }

  /** The handshake proves that the server has the key of its certificate, and no authority is asked. */
  private async byKey(socket: Socket, known: readonly Credential[], signal: AbortSignal): Promise<Socket> {
    const { connect } = await import('node:tls');
    const secured = connect({
      socket,
      servername: OWN_KEY_NAME,
      minVersion: 'TLSv1.3',
      ca: [],
      rejectUnauthorized: false,
    });
    await once(secured, 'secureConnect', { signal }).catch((error) => {
      throw this.explained(error, 'did not show its key');
    });
    const fingerprint = fingerprintOf(secured.getPeerCertificate().raw);
    this.credential = known.find((each) => each.fingerprint === fingerprint);
    if (this.credential) return secured;
    secured.destroy();
    const expected = this.introduction ? 'the token names' : 'this client joined';
    throw this.refusal(
      `has another key than the server that ${expected}, and nothing is taken from it`,
      'if it is the right server, ',
    );
  }

  /** A link that broke is tried again, and so is left as it is. */
  private explained(error: NodeJS.ErrnoException, what: ByteString): unknown {
    if (error instanceof SyncError || error.name === 'AbortError' || /^E[A-Z]+$/.test(error.code ?? '')) return error;
    if (error.code === 'ERR_SSL_WRONG_VERSION_NUMBER') return tooOld(this.server, ', which speaks no TLS,');
    return this.refusal(`${what} (${fromText(error.message).trim()})`, 'mend that, or ');
  }

  private refusal(reason: ByteString, condition = ''): SyncError {
    const { address } = this.server;
    return new SyncError(Exit.startClient, `${address} ${reason}: ${condition}${howToJoin(address)}`);
  }
}

export const tooOld = ({ address }: ServerAddress, sign = ''): SyncError =>
  new SyncError(Exit.startClient, `${address}${sign} is too old for this client: upgrade the server to 0.2.0 or later`);
