import { StreamError } from '../core/errors.ts';
import type { Reader } from './reader.ts';

/** What a frame of the multiplexed stream carries. */
export const Message = {
  data: 0,
  transferError: 1,
  info: 2,
  error: 3,
  warning: 4,
  log: 6,
  ioErrors: 22,
  timeout: 33,
  noop: 42,
  exit: 86,
  arrived: 100,
  deleted: 101,
  notSent: 102,
} as const;

export type MessageCode = (typeof Message)[keyof typeof Message];
export type MessageHandler = (code: MessageCode, payload: Buffer) => void;

const FRAME_HEADER = 4;
/** The longest frame of data that we write, which is the longest that gokrazy's rsync accepts. */
export const MAX_DATA_FRAME = 256 * 1024;
/** The longest message other than data that we write or accept. */
const MAX_FRAME = 64 * 1024;
const TAG_BASE = 7;
const CODES: readonly number[] = Object.values(Message);

/** Wraps `payload` in as many frames as it needs. */
export function frame(code: MessageCode, payload: Buffer, length = payload.length): Buffer {
  const frames = Math.max(1, Math.ceil(length / MAX_FRAME));
  const framed = Buffer.allocUnsafe(length + frames * FRAME_HEADER);
  for (let index = 0; index < frames; index++) {
    const start = index * MAX_FRAME;
    const size = Math.min(MAX_FRAME, length - start);
    const at = start + index * FRAME_HEADER;
    framed.writeUInt32LE((code + TAG_BASE) * 2 ** 24 + size, at);
    payload.copy(framed, at + FRAME_HEADER, start, start + size);
  }
  return framed;
}

/** For a payload that is sent as it is, after this. It must be no longer than `MAX_DATA_FRAME`. */
export function dataHeader(length: number): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER);
  header.writeUInt32LE((Message.data + TAG_BASE) * 2 ** 24 + length);
  return header;
}

/** Splits a multiplexed stream into its data and its messages, keeping their order. */
export class Demultiplexer {
  private dataLeft = 0;
  /** The start of a header or message that was cut by the end of a chunk. */
  private held: Buffer | undefined;

  constructor(private readonly onMessage: MessageHandler) {}

  /**
   * Handles messages up to the next data, appends that to `into` and returns what is left. It goes no further than
   * one frame of data: what follows may be a message that must wait its turn, or may not be framed at all.
   */
  feed(piece: Buffer, into: Reader): Buffer | undefined {
    const chunk = this.held ? Buffer.concat([this.held, piece]) : piece;
    this.held = undefined;
    let at = 0;
    while (at < chunk.length) {
      if (this.dataLeft > 0) {
        const end = Math.min(chunk.length, at + this.dataLeft);
        into.append(chunk, at, end);
        this.dataLeft -= end - at;
        return end < chunk.length ? chunk.subarray(end) : undefined;
      }
      if (at + FRAME_HEADER > chunk.length) break;
      const code = chunk.readUInt8(at + 3) - TAG_BASE;
      const length = chunk.readUIntLE(at, 3);
      if (code === Message.data) {
        this.dataLeft = length;
        at += FRAME_HEADER;
        continue;
      }
      if (!CODES.includes(code)) throw new StreamError(`unexpected tag ${code}`);
      if (length > MAX_FRAME) throw new StreamError(`multiplexing overflow ${code}:${length}`);
      if (at + FRAME_HEADER + length > chunk.length) break;
      at += FRAME_HEADER + length;
      this.onMessage(code as MessageCode, chunk.subarray(at - length, at));
    }
    if (at < chunk.length) this.held = Buffer.from(chunk.subarray(at));
    return undefined;
  }
}

export function intPayload(value: number): Buffer {
  const payload = Buffer.allocUnsafe(4);
  payload.writeInt32LE(value);
  return payload;
}

export function payloadInt(payload: Buffer): number {
  if (payload.length !== 4) throw new StreamError(`invalid message of ${payload.length} bytes`);
  return payload.readInt32LE();
}
