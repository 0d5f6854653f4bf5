import type { Reader } from '../reader.ts';
import type { Writer } from '../writer.ts';
import type { TokenDecoder, TokenEncoder, TokenSink } from './tokens.ts';

/** rsync refuses a longer one. */
const MAX_LITERAL = 32 * 1024;

/** Each token is an int32: that many literal bytes if positive, block -1 - N if negative, the end if zero. */
export function plainEncoder(writer: Writer): TokenEncoder {
  return {
    beginFile() {},
    literal(data, start, end) {
      for (let at = start; at < end; at += MAX_LITERAL) {
        const length = Math.min(MAX_LITERAL, end - at);
        writer.int32(length);
        writer.data(data, at, at + length);
      }
    },
    match: (block) => writer.int32(-1 - block),
    endFile: () => writer.int32(0),
    dispose() {},
  };
}

/** Literal data is passed on as it comes, so a token's length is never allocated. */
export class PlainDecoder implements TokenDecoder {
  readonly needsMatchedData = false;
  private literalLeft = 0;

  beginFile(): void {
    this.literalLeft = 0;
  }

  decode(reader: Reader, sink: TokenSink, blockLength: number, budget: number): 'done' | 'starved' | 'paused' {
    for (let left = budget; left > 0; ) {
      if (reader.available < (this.literalLeft > 0 ? 1 : 4)) return 'starved';
      if (this.literalLeft > 0) {
        const count = Math.min(this.literalLeft, reader.available);
        const start = reader.take(count);
        this.literalLeft -= count;
        left -= count;
        sink.literal(reader.buffer, start, start + count);
        continue;
      }
      const token = reader.int32();
      if (token === 0) return 'done';
      if (token > 0) this.literalLeft = token;
      else {
        sink.match(-1 - token);
        left -= blockLength;
      }
    }
    return 'paused';
  }

  dispose(): void {}
}
