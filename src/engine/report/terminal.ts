import { fstatSync, writeSync } from 'node:fs';
import { type ByteString, toBuffer } from '../core/bytes.ts';
import { IS_WINDOWS } from '../core/windows.ts';
import type { Environment } from '../options/option.ts';
import { localeCharset } from '../options/resolve.ts';
import type { Settings } from '../options/settings.ts';
import { whenReady } from '../sys/blocking.ts';
import { reasonOf } from '../sys/errno.ts';
import { escapeLine, type HighBytes } from './escape.ts';
import type { Screen, Tone } from './screen.ts';

const STDOUT = 1;
const STDERR = 2;
const BLOCK_BYTES = 32 * 1024;
const USUAL_COLUMNS = 80;
/** The reader has left: its pipe, socket or terminal is closed. */
const READER_GONE = ['EPIPE', 'ECONNRESET', 'EIO'];

export function highBytesFor(settings: Pick<Settings, 'eightBitOutput'>, env: Environment): HighBytes {
  const charset = localeCharset(env);
  if (settings.eightBitOutput) return 'all';
  return /^utf-?8$/i.test(charset) ? 'utf8' : 'none';
}

/**
 * The process's standard output and error. Output is gathered until the event loop next turns.
 * Once it cannot be written it is dropped, and the work goes on.
 */
export class Terminal implements Screen {
  private failure: NodeJS.ErrnoException | undefined;
  private highBytes: HighBytes;
  private settings: Pick<Settings, 'stderr' | 'outbuf' | 'json'> | undefined;
  private pending: ByteString = '';
  private midLine = false;
  private isTerminal: boolean | undefined;
  private isWantedOutputLost = false;

  constructor(private readonly env: Environment) {
    this.highBytes = highBytesFor({ eightBitOutput: false }, env);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.highBytes = highBytesFor(settings, this.env);
  }

  /** The width now, which Node renews on SIGWINCH. Undefined unless standard output is a terminal that can redraw. */
  get columns(): number | undefined {
    this.isTerminal ??= this.env.TERM !== 'dumb' && isTerminal(STDOUT);
    return this.isTerminal ? process.stdout.columns || USUAL_COLUMNS : undefined;
  }

  /** Output was lost that someone still wants, as on a full disk. rsync's own text never decides its exit code. */
  get hasLostResults(): boolean {
    return this.isWantedOutputLost && (this.settings?.json ?? true);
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
    if (this.failure) return;
    this.failure = writeFully(this.settings?.stderr === 'all' ? STDERR : STDOUT, text);
    if (!this.failure || READER_GONE.includes(this.failure.code ?? '')) return;
    this.isWantedOutputLost = true;
    writeFully(STDERR, `cannot write to standard output: ${reasonOf(this.failure)}\n`);
  };
}

/** The first test saves loading a module. Windows refuses it for a handle that can only append. */
export const isTerminal = (fd: number): boolean =>
  (IS_WINDOWS || fstatSync(fd).isCharacterDevice()) && process.getBuiltinModule('node:tty').isatty(fd);

/** Gives the failure, if there is one. */
function writeFully(fd: number, text: ByteString): NodeJS.ErrnoException | undefined {
  const bytes = toBuffer(text);
  try {
    if (IS_WINDOWS && writeToConsole(fd, bytes)) return undefined;
    for (let done = 0; done < bytes.length; ) done += whenReady(() => writeSync(fd, bytes, done));
    return undefined;
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
}

/** A Windows console would read bytes in its own code page. Node's stream gives it text, at once. False if it is none. */
function writeToConsole(fd: number, bytes: Buffer): boolean {
  if (!isTerminal(fd)) return false;
  const stream = fd === STDOUT ? process.stdout : process.stderr;
  if (stream.listenerCount('error') === 0) stream.on('error', () => {});
  stream.write(bytes);
  return true;
}
