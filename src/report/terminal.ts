import { writeSync } from 'node:fs';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import type { Environment } from '../options/option.ts';
import { localeCharset } from '../options/resolve.ts';
import type { Settings } from '../options/settings.ts';
import { whenReady } from '../sys/blocking.ts';
import { escapeLine, type HighBytes } from './escape.ts';
import type { Screen, Tone } from './screen.ts';

const STDOUT = 1;
const STDERR = 2;
const BLOCK_BYTES = 32 * 1024;

export function highBytesFor(settings: Pick<Settings, 'eightBitOutput'>, env: Environment): HighBytes {
  const charset = localeCharset(env);
  if (settings.eightBitOutput) return 'all';
  return /^utf-?8$/i.test(charset) ? 'utf8' : 'none';
}

/** The process's standard output and error. Output is gathered until the event loop next turns. */
export class Terminal implements Screen {
  /** Told when standard output can take no more. */
  onBroken: (() => void) | undefined;
  isBroken = false;
  private highBytes: HighBytes;
  private settings: Pick<Settings, 'stderr' | 'outbuf'> | undefined;
  private pending: ByteString = '';
  private midLine = false;

  constructor(private readonly env: Environment) {
    this.highBytes = highBytesFor({ eightBitOutput: false }, env);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.highBytes = highBytesFor(settings, this.env);
  }

  write(tone: Tone, text: ByteString): void {
    if (this.midLine && tone !== 'meter') this.print('\n');
    this.midLine = tone === 'meter' && !text.endsWith('\n');
    if (tone === 'meter') this.print(text);
    else if (tone === 'info') this.print(escapeLine(text, this.highBytes));
    else {
      this.flush();
      writeFully(STDERR, escapeLine(text, this.highBytes));
    }
  }

  /** For text of our own, which needs no escaping. */
  print(text: ByteString): void {
    if (this.pending === '') setImmediate(this.flush);
    this.pending += text;
    if (this.pending.length >= BLOCK_BYTES || (this.settings?.outbuf ?? 'block') !== 'block') this.flush();
  }

  readonly flush = (): void => {
    const text = this.pending;
    this.pending = '';
    if (this.isBroken || writeFully(this.settings?.stderr === 'all' ? STDERR : STDOUT, text)) return;
    this.isBroken = true;
    this.onBroken?.();
  };
}

function writeFully(fd: number, text: ByteString): boolean {
  const bytes = toBuffer(text);
  try {
    for (let done = 0; done < bytes.length; ) done += whenReady(() => writeSync(fd, bytes, done));
    return true;
  } catch {
    return false;
  }
}
