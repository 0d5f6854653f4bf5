import { type ByteString, toBuffer } from '../../core/bytes.ts';
import { Change } from '../../core/changes.ts';
import { Exit, ProtocolError, StreamError, SyncError } from '../../core/errors.ts';
import type { TransferEvent } from '../../core/events.ts';
import { FileType, isDirectory } from '../../core/mode.ts';
import { MAX_PATH } from '../../core/path.ts';
import type { Settings } from '../../options/settings.ts';
import { readTerms, type Terms } from '../../wire/digests.ts';
import { intPayload, Message, type MessageCode, payloadInt } from '../../wire/frames.ts';
import { IndexCodec, Marker } from '../../wire/indexes.ts';
import { bounded, type Reader } from '../../wire/reader.ts';
import type { Context } from '../context.ts';
import type { Omissions } from '../digests/omissions.ts';
import { type NameConverter, nameConverter } from './charset.ts';
import type { Connection } from './connection.ts';
import type { Delegate, Splitter } from './delegation.ts';
import type { Agreement } from './handshake.ts';

const MAX_RULE = MAX_PATH + 1024;
const RULE_BYTES_AT_ONCE = 256 * 1024;
const MAX_RULES = 1_000_000;
const MAX_NAMES = 50_000_000;
const LINKED = Change.nameFollows | Change.local;
const TEXT_STREAMS: Partial<Record<MessageCode, 'output' | 'error' | 'log'>> = {
  [Message.info]: 'output',
  [Message.warning]: 'error',
  [Message.error]: 'error',
  [Message.transferError]: 'error',
  [Message.log]: 'log',
};

/** The peer has failed, has said why, and gives this exit code. */
export class PeerFailed extends SyncError {
  override readonly name = 'PeerFailed';

  constructor(exitCode: number) {
    super(exitCode > 0 && exitCode < 256 ? exitCode : Exit.stream, '');
  }
}

/** A connection after the handshake: what a sender and a receiver both need to say and hear. */
export class Channel {
  readonly protocol: number;
  readonly converter: NameConverter | undefined;
  readonly append: Settings['append'];
  /** Set by the role that expects them. */
  onArrived: ((payload: Buffer) => void) | undefined;
  onNotSent: ((index: number) => void) | undefined;
  /** Set under --streams. */
  delegate: Delegate | undefined;
  splitter: Splitter | undefined;
  /** Set once digests have been compared: what the lists leave out, and the directories that links were made in. */
  omissions: Omissions | undefined;
  madeAhead: ReadonlySet<ByteString> | undefined;
  private readonly indexesIn: IndexCodec;
  private readonly indexesOut: IndexCodec;
  private errorsReported = 0;

  constructor(
    readonly context: Context,
    readonly connection: Connection,
    readonly agreement: Agreement,
    readonly isServer: boolean,
  ) {
    this.protocol = agreement.dialect.protocol;
    this.indexesIn = new IndexCodec(this.protocol);
    this.indexesOut = new IndexCodec(this.protocol);
    const { charset, append } = context.settings;
    // The old protocols have only one way to append, and it checks the whole file.
    this.append = append && this.protocol < 30 ? 'verify' : append;
    this.converter = charset === undefined ? undefined : nameConverter(charset);
  }

  /** A server's output is always framed; a client's only from protocol 30, or when it has arrivals to confirm. */
  startFraming(): void {
    const { connection, isServer } = this;
    const { settings, side } = this.context;
    const clientReceives = isServer === (side === 'sender');
    const clientFrames = this.protocol >= 30 || (clientReceives && settings.removeSourceFiles);
    connection.multiplex(isServer || clientFrames);
    connection.demultiplex(!isServer || clientFrames ? this.onMessage : undefined);
    for (const warning of this.agreement.warnings?.splice(0) ?? []) this.context.warn(warning);
  }

  writeIndex(index: number): void {
    this.indexesOut.write(this.connection.writer, index);
  }

  readonly decodeIndex = (reader: Reader): number => this.indexesIn.read(reader);

  /** Reads the marker that ends a phase, and nothing else. */
  expectDone(index: number): void {
    if (index !== Marker.done) throw new ProtocolError(`Invalid packet at end of run (${index})`);
  }

  /** Tells the peer of errors that it has not heard of yet. */
  reportErrors(): void {
    const { ioErrors } = this.context.outcome;
    if (ioErrors === this.errorsReported || this.protocol < 30) return;
    this.errorsReported = ioErrors;
    this.connection.sendMessage(Message.ioErrors, intPayload(ioErrors));
  }

  /** Tells a receiver that a file which it has asked for will not come. */
  decline(index: number): undefined {
    this.reportErrors();
    if (this.protocol >= 30) this.connection.sendMessage(Message.notSent, intPayload(index));
  }

  /** Whether a request for long xattr values, or the answer to one, follows the header of an item with these changes. */
  carriesXattrs(changes: number): boolean {
    const { xattrs, dryRun } = this.context.settings;
    if (!xattrs || dryRun || !(changes & Change.xattr)) return false;
    return this.agreement.dialect.noXattrShortcut || (changes & LINKED) !== LINKED;
  }

  /** A server tells its client of each deletion, which the client shows in its own format. */
  relay(event: TransferEvent): void {
    if (event.type !== 'deleted' || event.unannounced) return;
    const name = this.converter?.toWire(event.path) ?? event.path;
    this.connection.sendMessage(Message.deleted, toBuffer(isDirectory(event.mode) ? `${name}\0` : name));
  }

  async readTerms(): Promise<Terms> {
    return this.agreement.digests ? this.connection.read(readTerms) : {};
  }

  writeRules(rules: Iterable<ByteString>): void {
    const { writer } = this.connection;
    for (const rule of rules) {
      writer.int32(rule.length);
      writer.bytes(rule);
      if (writer.length > RULE_BYTES_AT_ONCE) this.connection.flush();
    }
    writer.int32(0);
  }

  async readRules(): Promise<ByteString[]> {
    const rules: ByteString[] = [];
    await this.connection.readWhile((reader) => {
      const rule = reader.bytes(bounded(reader.int32(), MAX_RULE, 'filter rule length'));
      return rule !== '' && bounded(rules.push(rule), MAX_RULES, 'count of filter rules') > 0;
    });
    return rules;
  }

  /** Forwards a --files-from list to the sender. Before protocol 31 it travels outside the frames. */
  writeNames(names: readonly ByteString[]): void {
    const { connection } = this;
    const framed = connection.framesOutput;
    const converter = this.context.settings.secludedArgs ? this.converter : undefined;
    if (this.protocol < 31) connection.multiplex(false);
    for (const name of names) connection.writer.bytes(`${converter?.toWire(name) ?? name}\0`);
    connection.writer.byte(0);
    connection.multiplex(framed);
  }

  async readNames(): Promise<ByteString[]> {
    if (this.protocol < 31) this.connection.demultiplex(undefined);
    const names = await readTerminatedList(this.connection, MAX_NAMES);
    if (this.protocol < 31) this.startFraming();
    const converter = this.context.settings.secludedArgs ? this.converter : undefined;
    return names.map((name) => converter?.fromWire(name) ?? name);
  }

  private readonly onMessage = (code: MessageCode, payload: Buffer): void => {
    const { outcome, emit } = this.context;
    const text = () => this.converter?.fromWire(payload.toString('latin1')) ?? payload.toString('latin1');
    const stream = TEXT_STREAMS[code];
    if (code === Message.transferError) outcome.failed = true;
    if (stream) emit({ type: 'peer-text', stream, text: text() });
    else if (code === Message.deleted) {
      const mode = payload.at(-1) === 0 ? FileType.directory : FileType.regular;
      emit({ type: 'deleted', path: text().replace(/\0$/, ''), mode });
    } else if (code === Message.ioErrors) outcome.addPeerErrors(payloadInt(payload));
    else if (code === Message.timeout) this.connection.limitSilence(this.isServer ? 0 : payloadInt(payload));
    else if (code === Message.arrived) (this.onArrived ?? unexpected(code))(payload);
    else if (code === Message.notSent) (this.onNotSent ?? unexpected(code))(payloadInt(payload));
    else if (code === Message.exit) throw new PeerFailed(payload.length === 0 ? Exit.stream : payloadInt(payload));
  };
}

function unexpected(code: number): never {
  throw new StreamError(`unexpected tag ${code}`);
}

/** Reads NUL-terminated strings up to an empty one. */
export async function readTerminatedList(connection: Connection, limit: number): Promise<ByteString[]> {
  const list: ByteString[] = [];
  await connection.readWhile((reader) => {
    const word = reader.terminated(MAX_RULE);
    return word !== '' && bounded(list.push(word), limit, 'count of names') > 0;
  });
  return list;
}
