import type { ByteString } from '../core/bytes.ts';

/** A `failure` is an error that makes the exit code 23. `meter` is our own text, which may leave a line unfinished. */
export type Tone = 'info' | 'warning' | 'error' | 'failure' | 'meter';

/** Where the user's messages go: a terminal, or a server's way back to its client. Text is not yet escaped. */
export interface Screen {
  write(tone: Tone, text: ByteString): void;
}

/** Takes one line at a time, without its end. A routine line tells of nothing that went wrong. */
export type Log = (line: ByteString, isRoutine?: boolean) => void;
