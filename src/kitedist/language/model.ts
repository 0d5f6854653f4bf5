import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import type { DistOptions } from '../dist-options.ts';

export interface Position {
  readonly file: ByteString;
  readonly line: number;
  readonly column: number;
}

export class DistfileError extends UsageError {
  constructor({ file, line, column }: Position, cause: ByteString) {
    super(`Error in distfile: ${file}: line ${line}, column ${column}: ${cause}`);
  }
}

export interface DistSource {
  /** With a leading `~` made the local home. */
  readonly local: ByteString;
  /** With the `~` kept, for it to mean the remote home. */
  readonly written: ByteString;
}

export interface HostName {
  /** As the Distfile has it, with any login. */
  readonly shown: ByteString;
  readonly user: ByteString | undefined;
  readonly name: ByteString;
  /** It ended in `+`. */
  readonly skipsNfsCheck: boolean;
}

export interface Install {
  readonly options: DistOptions;
  readonly destination: ByteString | undefined;
}

export interface Special {
  /** Local paths; undefined for every file. */
  readonly files: ReadonlySet<ByteString> | undefined;
  readonly command: ByteString;
}

/** One name in the list of an `except`, a `special` or a `cmdspecial`. */
export interface ListedName {
  readonly command: 'except' | 'special' | 'cmdspecial';
  readonly written: ByteString;
  /** What it may stand for, each path starting as its source is spelled. */
  readonly paths: readonly ByteString[];
}

/** One `SOURCES -> HOSTS` or `SOURCES :: STAMP`, with every name expanded. */
export class DistEntry {
  readonly installs: Install[] = [];
  readonly excepted = new Set<ByteString>();
  readonly exceptPatterns: RegExp[] = [];
  readonly specials: Special[] = [];
  readonly cmdspecials: Special[] = [];
  readonly listed: ListedName[] = [];
  /** The patterns that begin as one for a shell would, or are anchored, by their text. Either is easily got wrong. */
  readonly riskyPatterns = new Map<ByteString, RegExp>();
  readonly prepare: ByteString[] = [];
  readonly once: ByteString[] = [];
  readonly healthchecks: ByteString[] = [];
  /** As written: inside a source, or starting with its path. */
  readonly shared: ByteString[] = [];
  readonly notify: ByteString[] = [];
  /** Tells it from the other entries, and stays the same when its commands, hosts or matching files change. */
  key: ByteString = '';

  constructor(
    readonly at: Position,
    readonly sources: readonly DistSource[],
    readonly hosts: readonly HostName[],
    readonly label?: ByteString,
    readonly stamp?: ByteString,
  ) {}
}

/** Without a final `/` or `/.`. */
export const trimmed = (path: ByteString): ByteString => path.replace(/(?<=.)(\/\.?)+$/, '');

/** Commands run in its releases before they go live. */
export const isPreparing = ({ prepare, once }: DistEntry): boolean => prepare.length + once.length > 0;

export function isExcepted({ excepted, exceptPatterns }: DistEntry, local: ByteString): boolean {
  return excepted.has(local) || exceptPatterns.some((pattern) => pattern.test(local));
}

/** Neither part may look like an option to the remote shell. */
export function parseHostName(text: ByteString, at: Position): HostName {
  const [whole, user, name = '', plus] = /^(?:(\w[\w.-]*)@)?([\w.:%][\w.:%-]*)(\+?)$/.exec(text) ?? [];
  if (!whole) throw new DistfileError(at, `expected [LOGIN@]HOST, not "${text}"; spaces separate hosts`);
  return { shown: text.replace(/\+$/, ''), user, name, skipsNfsCheck: plus === '+' };
}
