import { hostname } from 'node:os';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { Exit, ProtocolError, SyncError } from '../../engine/core/errors.ts';
import { orFailure } from '../../engine/storage/io.ts';
import type { File } from '../../engine/storage/storage.ts';
import { Connection } from '../../engine/transfer/connection/connection.ts';
import type { Peer } from '../../engine/transport/peer.ts';
import type { Say } from '../messages.ts';
import {
  decodeName,
  encodeName,
  fitsRecord,
  type RdistRecord,
  Reply,
  readRecord,
  VERSION,
  writeRecord,
} from './records.ts';

const CHUNK_BYTES = 64 * 1024;

/** The server, or the protocol, will not do one thing. The connection goes on. */
export class Declined extends Error {}

/** A client's side of the session with an rdistd. */
export class RdistClient {
  /** The server encodes names as OpenBSD's does. */
  isOpenbsd = false;
  private readonly connection: Connection;
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);

  constructor(
    private readonly peer: Peer,
    signal: AbortSignal,
    timeout: number,
    private readonly say: Say,
  ) {
    this.connection = new Connection(peer.link, signal);
    this.connection.limitSilence(timeout);
  }

  async greet(remoteLogging: ByteString | undefined): Promise<void> {
    const { type, text } = await readRecord(this.connection);
    if (type !== 'V' || (text !== '' && text !== `${VERSION}`))
      throw new ProtocolError(`Unexpected input from server: "${type}${text}"`);
    if (text === '') await this.command('V', `${VERSION}`);
    await this.command('c', `H${fromText(hostname())}`);
    if (remoteLogging) await this.command('c', `L${remoteLogging}`);
    // Only OpenBSD's server knows this setting, and this is its default. The other says so in a note.
    this.send('c', 'obin');
    this.isOpenbsd = true;
    await this.reply(() => {
      this.isOpenbsd = false;
    });
  }

  encode(name: ByteString): ByteString {
    return this.isOpenbsd ? encodeName(name) : name;
  }

  decode(name: ByteString): ByteString {
    return this.isOpenbsd ? decodeName(name) : name;
  }

  send(type: string, text: ByteString = ''): void {
    if (!fitsRecord(text))
      throw new Declined("LOCAL ERROR: rdist's protocol cannot carry a name so long, or one with a newline");
    writeRecord(this.connection, type, text);
  }

  /** The next record that is not a note. */
  async reply(onNote: (text: ByteString) => void = (text) => this.say('notice', text)): Promise<RdistRecord> {
    for (;;) {
      const message = await readRecord(this.connection);
      if (message.type === Reply.fatal) throw new SyncError(Exit.protocol, message.text);
      if (message.type !== Reply.note) return message;
      if (message.text !== '') onNote(message.text);
    }
  }

  /** Throws `Declined` on an error. */
  async success(): Promise<ByteString> {
    const { type, text } = await this.reply();
    if (type === Reply.error) throw new Declined(text);
    if (type !== Reply.ack && type !== Reply.log)
      throw new ProtocolError(`Unexpected response from server: "${type}${text}"`);
    return text;
  }

  command(type: string, text: ByteString = ''): Promise<ByteString> {
    this.send(type, text);
    return this.success();
  }

  /** Sends exactly `size` bytes, and then says whether they were the file's. Gives the fault if not. */
  async sendContent(read: File['read'], size: number): Promise<ByteString | undefined> {
    const { connection, buffer } = this;
    let fault: ByteString | undefined;
    for (let position = 0; position < size; ) {
      const length = Math.min(CHUNK_BYTES, size - position);
      const found = fault ? 0 : orFailure(() => read(buffer, 0, length, position));
      if (found instanceof Error) fault = found.description;
      else if (found === 0) fault ??= 'the file shrank while it was read';
      const count = fault ? length : Number(found);
      connection.writer.data(buffer, 0, count);
      position += count;
      await connection.backPressure();
    }
    this.send(fault ? Reply.error : Reply.ack);
    return fault;
  }

  async close(): Promise<void> {
    this.send(Reply.fatal);
    this.connection.flush();
    this.connection.dispose();
    await this.peer.close(2000);
  }
}
