import type { ByteString } from '../core/bytes.ts';

/** A file that is padded with blanks has one for each line. */
const MOST_WARNINGS = 100;

/** Gives each warning about a rule once. Rules are read before a transfer begins, and a merge file again in each pass. */
export class RuleWarnings {
  private readonly known = new Set<ByteString>();
  private sink: ((message: ByteString) => void) | undefined;

  add(message: ByteString): void {
    if (this.known.has(message) || this.known.size >= MOST_WARNINGS) return;
    this.known.add(message);
    this.sink?.(message);
  }

  sendTo(sink: (message: ByteString) => void): void {
    if (!this.sink) for (const message of this.known) sink(message);
    this.sink = sink;
  }
}
