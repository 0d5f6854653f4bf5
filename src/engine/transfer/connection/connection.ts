import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { clock } from '../../core/clock.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import type { Link } from '../../core/link.ts';
import { Waker } from '../../core/waker.ts';
import {
  Demultiplexer,
  dataHeader,
  frame,
  MAX_DATA_FRAME,
  Message,
  type MessageCode,
  type MessageHandler,
} from '../../wire/frames.ts';
import { Reader, STARVED } from '../../wire/reader.ts';
import { Writer } from '../../wire/writer.ts';
import { throttled } from './throttle.ts';

/** Input is paused once this much is queued. */
const QUEUE_BYTES = 1024 * 1024;
/** Output is passed on in pieces of about this size, unless we are about to wait. */
const FLUSH_BYTES = 64 * 1024;
/** How far a sender reads ahead in its requests to find the messages among them. */
const READ_AHEAD_BYTES = 4 * 1024 * 1024;
const NOTHING = Buffer.alloc(0);

/** The peer went away before the transfer was over. */
export class ConnectionClosed extends SyncError {
  override readonly name = 'ConnectionClosed';

  constructor(bytesReceived: number) {
    super(Exit.stream, `connection unexpectedly closed (${bytesReceived} bytes received so far)`);
  }
}

/**
 * The asynchronous edge of a session. Codecs work synchronously on `reader` and `writer`; this moves their bytes, with
 * framing, back-pressure and the time-out. Every wait throws once the peer is gone or the transfer is aborted.
 */
export class Connection {
  readonly reader = new Reader();
  readonly writer = new Writer();
  bytesSent = 0;
  bytesReceived = 0;
  /** Whether output goes in frames; see `multiplex`. */
  framesOutput = false;
  /** Given a copy of the data read, or written, for a batch file. */
  recordInput: ((data: Buffer) => void) | undefined;
  recordOutput: ((data: Buffer) => void) | undefined;
  /** Told before each wait for input, for a task that writes to another connection than it reads. */
  onWait: (() => void) | undefined;

  private transmitting = true;
  private output: Writable;
  private readonly chunks: Buffer[] = [];
  private queuedBytes = 0;
  private inputEnded = false;
  private outputBroken = false;
  private outputLost = false;
  private failure: unknown;
  private demultiplexer: Demultiplexer | undefined;
  /** The data of a frame whose header has gone. */
  private owed: Buffer | undefined;
  private readonly changed = new Waker();
  private timeout = 0;
  private timer: NodeJS.Timeout | undefined;
  private lastActivity = clock();
  private lastSent = clock();

  constructor(
    private readonly link: Link,
    private readonly signal: AbortSignal,
  ) {
    this.output = link.output;
    link.input.on('data', this.onData).on('end', this.onEnd).on('close', this.onEnd).on('error', this.onEnd).resume();
    link.output.on('error', this.onBroken).on('close', this.onBroken);
    signal.addEventListener('abort', this.onAbort);
    this.inputEnded = link.input.readableEnded || link.input.destroyed;
    if (signal.aborted) this.onAbort();
  }

  /** The peer has yet to take what was sent. */
  get isCongested(): boolean {
    return this.output.writableLength > 0;
  }

  get isLost(): boolean {
    return this.inputEnded || this.outputBroken;
  }

  limitBandwidth(bytesPerSecond: number): void {
    if (bytesPerSecond === 0) return;
    this.output = throttled(this.link.output, bytesPerSecond, this.onSent).on('error', this.onBroken);
  }

  /** Keeps the shorter of this and any earlier time-out. */
  limitSilence(seconds: number): void {
    if (seconds <= 0 || (this.timeout > 0 && this.timeout <= seconds * 1000)) return;
    this.timeout = seconds * 1000;
    clearInterval(this.timer);
    this.timer = setInterval(this.checkSilence, Math.min(this.timeout / 4, 1000));
  }

  /** Undefined turns framing off. Bytes that were read ahead are taken again the new way. */
  demultiplex(onMessage: MessageHandler | undefined): void {
    const { reader } = this;
    if (reader.available > 0) this.requeue(Buffer.from(reader.buffer.subarray(reader.position, reader.end)));
    reader.end = reader.position;
    this.demultiplexer = onMessage && new Demultiplexer(onMessage);
  }

  multiplex(on: boolean): void {
    this.flush();
    this.framesOutput = on;
  }

  /** While off, what is written is only recorded. */
  setTransmitting(on: boolean): void {
    this.flush();
    this.transmitting = on;
  }

  async read<T>(decode: (reader: Reader) => T): Promise<T> {
    for (;;) {
      const value = this.reader.attempt(decode);
      if (value !== STARVED) return value;
      await this.fill();
    }
  }

  /** Undefined if it has not all arrived. `tryRead(decode) ?? (await read(decode))` costs no promise if it has. */
  tryRead<T>(decode: (reader: Reader) => T): T | undefined {
    const value = this.reader.attempt(decode);
    return value === STARVED ? undefined : value;
  }

  /** Decodes one record after another until `step` returns false. */
  async readWhile(step: (reader: Reader) => boolean): Promise<void> {
    for (let more = this.reader.attempt(step); more !== false; more = this.reader.attempt(step)) {
      if (more === STARVED) await this.fill();
    }
  }

  /** Resolves once the reader has more data than it had. */
  async fill(): Promise<void> {
    for (this.throwIfFailed(); !this.pump(); this.throwIfFailed()) {
      if (this.inputEnded) throw new ConnectionClosed(this.bytesReceived);
      this.flush();
      this.onWait?.();
      await this.changed.wait();
    }
  }

  /** Takes in what has arrived without waiting, and says whether there is data to read. */
  poll(): boolean {
    while (this.reader.available < READ_AHEAD_BYTES && this.pump());
    return this.reader.available > 0;
  }

  /** Returns false if this direction has no room for messages. */
  sendMessage(code: MessageCode, payload: Buffer): boolean {
    if (!this.framesOutput) return false;
    this.flush();
    this.transmit(frame(code, payload));
    return true;
  }

  flush(): void {
    const { writer } = this;
    if (writer.length === 0) return;
    const data = writer.buffer.subarray(0, writer.length);
    this.recordOutput?.(data);
    writer.clear();
    if (!this.transmitting) return;
    const { output } = this;
    // A socket with nothing queued has copied what it was given. Any other stream may keep it.
    if (!(output instanceof Socket) || output.writableLength > 0) {
      this.transmit(this.framesOutput ? frame(Message.data, data) : Buffer.from(data));
      return;
    }
    output.cork();
    for (let at = 0; at < data.length; at += MAX_DATA_FRAME) {
      const piece = data.subarray(at, at + MAX_DATA_FRAME);
      if (this.framesOutput) this.transmit(dataHeader(piece.length));
      this.transmit(piece);
    }
    output.uncork();
    if (output.writableLength > 0) writer.replaceBuffer();
  }

  /** Flushes in one piece, but of the last few bytes only their frame's header. They go with what is sent next. */
  flushAllBut(count: number): void {
    const { writer } = this;
    const ready = writer.length - count;
    this.transmit(Buffer.concat([frame(Message.data, writer.buffer, ready), dataHeader(count)]));
    this.owed = Buffer.from(writer.buffer.subarray(ready, writer.length));
    writer.clear();
  }

  /**
   * Call after writing. Gives a promise only when the peer has to catch up first. What Node queues does not move while
   * we work, so a long queue would starve the peer.
   */
  backPressure(): Promise<void> | undefined {
    if (this.writer.length >= FLUSH_BYTES) this.flush();
    return this.output.writableLength >= FLUSH_BYTES || this.outputBroken ? this.drained() : undefined;
  }

  /** Resolves when all that was written has been handed to the system. A peer that took it all may have left since. */
  async drain(): Promise<void> {
    this.flush();
    try {
      await this.drained();
    } catch (error) {
      if (!(error instanceof ConnectionClosed) || this.outputLost || this.output.writableLength > 0) throw error;
    }
  }

  /** For pauses in long work, during which the peer must not take us for dead, nor we it. */
  readonly keepAlive = (): void => {
    this.flush();
    this.lastActivity = clock();
    if (this.timeout > 0 && this.lastActivity - this.lastSent > this.timeout / 2)
      this.sendMessage(Message.data, NOTHING);
  };

  /** Makes every wait, present and future, throw `error`. */
  fail(error: unknown): void {
    this.failure ??= error;
    this.changed.wake();
  }

  /**
   * Lets our last words out and the peer's in until it hangs up or `milliseconds` pass. Data is
   * dropped. An error from the message handler is thrown on.
   */
  async linger(milliseconds: number): Promise<void> {
    let expired = false;
    const timer = setTimeout(() => {
      expired = true;
      this.changed.wake();
    }, milliseconds);
    this.recordInput = undefined;
    try {
      for (;;) {
        while (this.pump()) this.reader.position = this.reader.end;
        if (expired || (this.inputEnded && (this.outputBroken || this.output.writableLength === 0))) return;
        await this.changed.wait();
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** Stops reading, for another to take over the link, and gives what has arrived unread. */
  release(): Buffer {
    const { reader } = this;
    this.dispose();
    this.link.input.pause();
    return Buffer.concat([reader.buffer.subarray(reader.position, reader.end), ...this.chunks]);
  }

  /** Lets go of the link without closing it. Its error listeners stay, so that a late error is not an uncaught one. */
  dispose(): void {
    clearInterval(this.timer);
    this.link.input.off('data', this.onData);
    this.signal.removeEventListener('abort', this.onAbort);
    if (this.output !== this.link.output) this.output.destroy();
  }

  /** Ends our side, once what is queued has gone. */
  hangUp(): void {
    const { output } = this.link;
    if (this.output === output) output.end();
    else this.output.end(() => output.end());
    this.transmitting = this.framesOutput = false;
  }

  private async drained(): Promise<void> {
    for (this.throwIfFailed(); this.outputBroken || this.output.writableLength > 0; this.throwIfFailed()) {
      if (this.outputBroken) throw new ConnectionClosed(this.bytesReceived);
      await this.changed.wait();
    }
  }

  /** Moves queued input towards the reader; true if any data reached it. */
  private pump(): boolean {
    const { reader } = this;
    const before = reader.available;
    for (let chunk = this.chunks.shift(); chunk; chunk = this.chunks.shift()) {
      this.queuedBytes -= chunk.length;
      const rest = this.demultiplexer ? this.demultiplexer.feed(chunk, reader) : void reader.append(chunk);
      if (rest) this.requeue(rest);
      if (reader.available > before) break;
    }
    if (this.queuedBytes < QUEUE_BYTES / 2 && this.link.input.isPaused()) this.link.input.resume();
    if (reader.available === before) return false;
    this.recordInput?.(reader.buffer.subarray(reader.position + before, reader.end));
    return true;
  }

  private requeue(chunk: Buffer): void {
    this.chunks.unshift(chunk);
    this.queuedBytes += chunk.length;
  }

  private transmit(next: Buffer): void {
    const bytes = this.owed ? Buffer.concat([this.owed, next]) : next;
    this.owed = undefined;
    this.outputLost ||= this.outputBroken;
    if (this.outputBroken) return;
    this.bytesSent += bytes.length;
    this.output.write(bytes, this.onSent);
  }

  private throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  private readonly onData = (chunk: Buffer): void => {
    this.chunks.push(chunk);
    this.queuedBytes += chunk.length;
    this.bytesReceived += chunk.length;
    this.lastActivity = clock();
    if (this.queuedBytes > QUEUE_BYTES) this.link.input.pause();
    this.changed.wake();
  };

  private readonly onSent = (error?: Error | null): void => {
    if (error) this.outputLost = true;
    this.lastActivity = this.lastSent = clock();
    this.changed.wake();
  };

  private readonly onEnd = (): void => {
    this.inputEnded = true;
    this.changed.wake();
  };

  private readonly onBroken = (): void => {
    this.outputBroken = true;
    this.changed.wake();
  };

  private readonly onAbort = (): void => this.fail(this.signal.reason);

  private readonly checkSilence = (): void => {
    const silence = clock() - this.lastActivity;
    if (silence < this.timeout) return;
    this.fail(new SyncError(Exit.timeout, `io timeout after ${Math.floor(silence / 1000)} seconds -- exiting`));
  };
}
