// The one reader of text files. It checks as it reads, so a disk image or an endless pipe is refused at once.
import type { ByteString } from './bytes.ts';
import { UsageError } from './errors.ts';

const MIB = 1024 * 1024;
const LONGEST_LINE = MIB;
const FIRST_CHUNK = 16 * 1024;
const LARGEST_CHUNK = 4 * MIB;
/** The length of a pipe shows only once all of it is in memory, so no more than this is taken from one. */
const LONGEST_STREAM = 200 * MIB;
/** Where NULs end the lines, this many in a row are still a hole in a file, not empty lines. */
const LONGEST_NUL_RUN = 4096;
const [LF, CR] = [0x0a, 0x0d];

export interface TextLimit {
  /** What the file should be, for messages. */
  readonly kind: string;
  readonly bytes: number;
  readonly lines: number;
  /** Its lines end in NULs. Undefined if that is never so. */
  readonly from0?: boolean;
  /** Any bytes will do. */
  readonly isBinary?: boolean;
}

export const TextLimits = {
  names: { kind: 'a list of names', bytes: 500 * MIB, lines: 20_000_000 },
  rules: { kind: 'a file of rules', bytes: 128 * MIB, lines: 1_000_000 },
  configuration: { kind: 'a file of this kind', bytes: 16 * MIB, lines: 500_000 },
  short: { kind: 'a file of this kind', bytes: MIB, lines: 100_000 },
  binary: { kind: 'a file of this kind', bytes: MIB, lines: 0, isBinary: true },
} as const satisfies Record<string, TextLimit>;

/** A file is past its limit, or is not text. The message names it. */
export class UnfitText extends UsageError {}

export interface TextSource {
  /** Known for a regular file. */
  readonly size?: number | undefined;
  /** Gives 0 at the end. */
  read(buffer: Buffer, offset: number, length: number): number;
}

export function gatherText(source: TextSource, name: ByteString, limit: TextLimit): Buffer {
  const { size = 0 } = source;
  const most = size > 0 ? limit.bytes : Math.min(limit.bytes, LONGEST_STREAM);
  const tooLarge = () => {
    const unless = most < limit.bytes ? `, or ${limit.bytes / MIB} MiB as a regular file` : '';
    return new UnfitText(`${name}: too large for ${limit.kind}, which may have ${most / MIB} MiB${unless}`);
  };
  if (size > most) throw tooLarge();
  const check = new LineCheck(name, limit);
  const chunks: Buffer[] = [];
  for (let total = 0; ; ) {
    // A short file takes a slice of Node's pool, with a byte to spare that shows its end.
    const isShort = total === 0 && size > 0 && size < FIRST_CHUNK;
    const chunk = Buffer.allocUnsafe(isShort ? size + 1 : Math.min(Math.max(total, FIRST_CHUNK), LARGEST_CHUNK));
    for (let filled = 0; filled < chunk.length; ) {
      const count = source.read(chunk, filled, chunk.length - filled);
      if (count === 0) return Buffer.concat([...chunks, chunk.subarray(0, filled)]);
      filled += count;
      total += count;
      if (total > most) throw tooLarge();
      if (!limit.isBinary) check.take(chunk, filled);
    }
    chunks.push(chunk);
  }
}

/** Follows the lines of a file, in bytes or in the units of UTF-16. */
class LineCheck {
  private chunk: Buffer | undefined;
  /** How far into the chunk it has come. */
  private at = 0;
  private encoding: 'bytes' | 'utf16le' | 'utf16be' | undefined;
  private line = 1;
  private length = 0;
  private nuls = 0;
  private previous = 0;

  constructor(
    private readonly name: ByteString,
    private readonly limit: TextLimit,
  ) {}

  /** Called each time that more of a chunk is filled. */
  take(chunk: Buffer, filled: number): void {
    if (chunk !== this.chunk) [this.chunk, this.at] = [chunk, 0];
    if (!this.encoding && filled < 2 && (chunk[0] as number) >= 0xfe) return;
    this.encoding ??= this.encodingOf(chunk.toString('latin1', 0, Math.min(filled, 2)));
    const width = this.encoding === 'bytes' ? 1 : 2;
    const low = Number(this.encoding === 'utf16be');
    let { at, length, previous } = this;
    for (; at + width <= filled; at += width) {
      if (width === 1) {
        // Nearly every byte is ordinary, and is passed over at full speed.
        const start = at;
        while (at < filled - 1 && (chunk[at] as number) > CR) at++;
        if (at > start) previous = chunk[at - 1] as number;
        length += at - start;
      }
      const unit =
        width === 1 ? (chunk[at] as number) : (chunk[at + low] as number) | ((chunk[at + 1 - low] as number) << 8);
      if (length > LONGEST_LINE) throw this.refusal(`the line is longer than ${LONGEST_LINE / MIB} MiB`);
      length = unit <= CR && this.endsLine(unit, previous) ? 0 : length + 1;
      previous = unit;
    }
    [this.at, this.length, this.previous] = [at, length, previous];
    if (this.line - Number(length === 0) > this.limit.lines)
      throw new UnfitText(`${this.name}: too long for ${this.limit.kind}, which may have ${this.limit.lines} lines`);
  }

  private encodingOf(start: ByteString): 'bytes' | 'utf16le' | 'utf16be' {
    if (this.limit.from0) return 'bytes';
    return start === '\xff\xfe' ? 'utf16le' : start === '\xfe\xff' ? 'utf16be' : 'bytes';
  }

  private endsLine(unit: number, previous: number): boolean {
    const { from0 } = this.limit;
    if (unit === 0) {
      this.nuls = previous === 0 ? this.nuls + 1 : 1;
      if (from0 && this.nuls > LONGEST_NUL_RUN)
        throw new UnfitText(`${this.name}: a run of NULs cannot be part of ${this.limit.kind}`);
      if (!from0) {
        const advice = from0 === false ? 'lines that end in NULs need --from0, and ' : '';
        throw this.refusal(`a NUL byte, so this is not text (${advice}UTF-16 needs its byte-order mark)`);
      }
    } else if (from0 || (unit !== LF && unit !== CR)) return false;
    if (!(unit === LF && previous === CR)) this.line++;
    return true;
  }

  private refusal(cause: string): UnfitText {
    return new UnfitText(`${this.name}:${this.line}: ${cause}`);
  }
}
