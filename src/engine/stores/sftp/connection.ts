import type { ByteString } from '../../core/bytes.ts';
import { Exit, ProtocolError, StreamError, SyncError } from '../../core/errors.ts';
import { ShellEnded } from '../../logins/retry-policy.ts';
import { type ErrorCode, StorageError } from '../../storage/error.ts';
import type { Peer } from '../../transport/peer.ts';
import {
  decodeReply,
  encodeRequest,
  type Field,
  PacketSplitter,
  type Reply,
  Request,
  Status,
  unsound,
  VERSION,
} from './packets.ts';

const PARTING_MILLISECONDS = 1000;
const LONGEST_SHOWN = 200;

/** OpenSSH gives `badMessage` for a name that is too long or not allowed. */
const CODES: Readonly<Record<number, ErrorCode>> = {
  [Status.end]: 'ENODATA',
  [Status.missing]: 'ENOENT',
  [Status.denied]: 'EACCES',
  [Status.badMessage]: 'EINVAL',
  [Status.unsupported]: 'ENOTSUP',
};

type ReplyOf<Type extends Reply['type']> = Extract<Reply, { type: Type }>;

interface Asked {
  readonly type: Reply['type'];
  resolve(reply: Reply): void;
  reject(error: Error): void;
}

/**
 * One SFTP session, with any number of requests in flight. A request that the server refuses rejects with a
 * `StorageError`: ENODATA for the end of a file or listing, and EIO if it gives no reason. Once the link is lost or the
 * server has broken the protocol, every request rejects with that `SyncError`.
 */
export class Connection {
  private readonly asked = new Map<number, Asked>();
  private readonly splitter = new PacketSplitter();
  private silence: NodeJS.Timeout | undefined;
  private lastId = VERSION;
  private isGreeted = false;
  private ending: Promise<SyncError> | undefined;

  constructor(private readonly peer: Peer) {
    const { input, output } = peer.link;
    const onClose = () => this.end();
    input.on('data', (chunk: Buffer) => this.receive(chunk));
    input.on('error', onClose).on('close', onClose);
    output.on('error', onClose);
    if (input.destroyed) onClose();
  }

  get isOpen(): boolean {
    return !this.ending;
  }

  /** Ends the session if nothing is heard for so long while a reply is due. 0 is no limit. */
  limitSilence(seconds: number): void {
    const onSilence = () =>
      this.asked.size > 0 && this.end(new SyncError(Exit.timeout, `io timeout after ${seconds} seconds -- exiting`));
    clearTimeout(this.silence);
    this.silence = seconds > 0 ? setTimeout(onSilence, seconds * 1000).unref() : undefined;
  }

  /** Comes first, and gives the server's extensions with their versions. */
  async greet(): Promise<ReadonlyMap<ByteString, ByteString>> {
    return (await this.send('version', Request.init, VERSION, [])).extensions;
  }

  ask<Type extends Reply['type']>(type: Type, request: number, ...fields: Field[]): Promise<ReplyOf<Type>> {
    this.lastId = (this.lastId + 1) % 2 ** 32;
    return this.send(type, request, this.lastId, fields);
  }

  /** Hangs up without waiting for the server, which has answered all that matters. */
  async close(): Promise<void> {
    await this.end(new StreamError('the SFTP session has been closed'));
  }

  private send<Type extends Reply['type']>(type: Type, request: number, id: number, fields: readonly Field[]) {
    const { output } = this.peer.link;
    return new Promise<ReplyOf<Type>>((resolve, reject) => {
      if (this.ending) return void this.ending.then(reject);
      if (this.asked.size === 0) this.silence?.refresh();
      this.asked.set(id, { type, resolve: resolve as Asked['resolve'], reject });
      // The requests of all jobs go in one write.
      if (output.writableCorked === 0) {
        output.cork();
        process.nextTick(() => output.uncork());
      }
      for (const piece of encodeRequest(request, id, fields)) output.write(piece);
    });
  }

  private receive(chunk: Buffer): void {
    if (this.ending) return;
    this.silence?.refresh();
    try {
      for (const packet of this.splitter.split(chunk)) this.settle(decodeReply(packet));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      const isText = !this.isGreeted && /^[\t\n\r\x20-\x7e]{4}/.test(chunk.toString('latin1', 0, 4));
      this.end(isText ? saidInstead(chunk) : error);
    }
  }

  private settle(reply: Reply): void {
    if (reply.type === 'version' && reply.id !== VERSION) throw unsound(`version ${reply.id}, and we speak ${VERSION}`);
    const asked = this.asked.get(reply.id);
    const isRefusal = this.isGreeted && reply.type === 'status' && reply.code !== Status.ok;
    if (!asked || (asked.type !== reply.type && !isRefusal)) throw unsound('a reply that nothing asked for');
    this.asked.delete(reply.id);
    this.isGreeted = true;
    if (isRefusal) asked.reject(refusalOf(reply));
    else asked.resolve(reply);
  }

  /** Without a `reason`, the other end has gone, and its exit code is worth waiting for. */
  private end(reason?: SyncError): Promise<SyncError> {
    clearTimeout(this.silence);
    this.ending ??= this.peer.close(reason ? 0 : PARTING_MILLISECONDS).then((code) => {
      const closed = new StreamError(
        this.isGreeted ? 'the SFTP connection was closed unexpectedly' : 'the SFTP session could not be started',
      );
      const error = reason ?? (code ? new ShellEnded(code, closed) : closed);
      for (const { reject } of this.asked.values()) reject(error);
      this.asked.clear();
      return error;
    });
    return this.ending;
  }
}

const firstLine = (text: ByteString) => /[\x20-\x7e]+/.exec(text.slice(0, LONGEST_SHOWN))?.[0] ?? '';

function refusalOf({ code, message }: ReplyOf<'status'>): StorageError {
  const known = CODES[code];
  return known ? new StorageError(known) : new StorageError('EIO', undefined, `the host says "${firstLine(message)}"`);
}

function saidInstead(chunk: Buffer): ProtocolError {
  const said = firstLine(chunk.toString('latin1'));
  return new ProtocolError(`the host said "${said}" in place of SFTP; its login scripts must print nothing`);
}
