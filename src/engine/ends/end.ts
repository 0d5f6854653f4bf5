import type { ByteString } from '../core/bytes.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { asSyncError, Exit, SyncError } from '../core/errors.ts';
import type { EventSink, Side } from '../core/events.ts';
import { lineOf, partsOf, splitPath } from '../core/path.ts';
import { patternFor } from '../filter/gitignore.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import type { Settings } from '../options/settings.ts';
import type { Storage } from '../storage/storage.ts';
import type { Place, Server } from './place.ts';

/** A small transfer between a directory of an end and scratch space in memory. */
export interface Errand {
  /** The end's part in it. */
  readonly side: Side;
  readonly directory: ByteString;
  readonly words: readonly ByteString[];
  readonly rules?: readonly Rule[];
  /** What the scratch space starts with: files, symlinks' targets and, for undefined, directories. */
  readonly given?: ReadonlyMap<ByteString, Buffer | ByteString | undefined>;
  /** The files to take from it afterwards, and about how many bytes it has room for. */
  readonly wanted?: { readonly names: readonly ByteString[]; readonly limit: number };
  /** Takes the place of empty scratch space. */
  readonly scratch?: Storage;
  /** The --files-from list; by default, the names that are given. */
  readonly names?: readonly ByteString[];
  /** What words cannot say. Its `remoteOptions` come after the command's. */
  readonly settings?: Partial<Settings>;
  /** As for a listing. */
  readonly skipsClosed?: boolean;
  readonly onEvent?: EventSink;
}

/** Gives those of the wanted files that came. Rejects unless all went well. */
export type RunErrand = (end: End, errand: Errand) => Promise<Map<ByteString, Buffer>>;

export interface Listing {
  readonly recursive?: boolean;
  /** Only these paths, what is in them, and the directories that lead to them. */
  readonly names?: readonly ByteString[];
  readonly rules?: readonly Rule[];
  /** Takes a directory that this user may not read for an empty one. */
  readonly skipsClosed?: boolean;
}

/**
 * A source or a destination. Each method is a transfer with the command's own login, so it needs no shell at the end.
 * A `directory` is a path as the command line has it after the host; `names` are literal paths below it.
 */
export class End implements Place {
  declare readonly isHere: boolean;
  declare readonly isOnDisk: boolean;
  declare readonly server?: Server;
  declare readonly store?: Storage;

  constructor(
    place: Place,
    private readonly run: RunErrand,
  ) {
    Object.assign(this, place);
  }

  /** Another end of the same command. */
  at(place: Place): End {
    return new End(place, this.run);
  }

  /** For what no other method does. A file that vanishes meanwhile is no failure. */
  async errand(errand: Errand): Promise<void> {
    let areAllClosed: boolean | undefined;
    const onEvent: EventSink = (event) => {
      errand.onEvent?.(event);
      const said = event.type === 'peer-text' ? event.text.trim() : '';
      const text = event.type === 'problem' ? `${event.message} (${event.cause?.errno})` : said;
      if (/\(\d+\)$/.test(text)) areAllClosed = areAllClosed !== false && /(opendir|change_dir) .*\(13\)$/s.test(text);
    };
    await this.run(this, { ...errand, onEvent }).catch((failure) => {
      const { exitCode } = asSyncError(failure);
      if (exitCode !== Exit.vanished && !(exitCode === Exit.partial && errand.skipsClosed && areAllClosed))
        throw failure;
    });
  }

  /** Undefined if there is no such directory. */
  async list(directory: ByteString, listing: Listing = {}): Promise<Entry[] | undefined> {
    const { recursive, names, rules = [], skipsClosed } = listing;
    const entries = new Map<ByteString, Entry>();
    const onEvent: EventSink = (event) => {
      if (event.type === 'listed' && event.entry.name !== '.') entries.set(pathOf(event.entry), event.entry);
    };
    const words = ['--list-only', recursive ? '-rl' : '-dl'];
    try {
      await this.errand({ side: 'sender', directory, words, rules: [...only(names), ...rules], skipsClosed, onEvent });
    } catch (failure) {
      return this.confirmMissing(directory, failure);
    }
    return [...entries.values()];
  }

  /** Those of the names that are regular files; undefined if there is no such directory. Rejects above `limit` bytes. */
  fetch(directory: ByteString, names: readonly ByteString[], limit: number) {
    const errand = { directory, words: ['-rW'], rules: only(checked(names)), wanted: { names, limit } };
    return this.run(this, { ...errand, side: 'sender' }).catch((failure) => this.confirmMissing(directory, failure));
  }

  /** Puts a file in place in one step. Makes the directories in `name`, and the last of `directory`. */
  put(directory: ByteString, name: ByteString, content: Buffer): Promise<void> {
    return this.send(directory, name, content);
  }

  /** The same for a symlink. */
  putLink(directory: ByteString, name: ByteString, target: ByteString): Promise<void> {
    return this.send(directory, name, target);
  }

  /** Removes these with all that is in them, and nothing else. False if there is no such directory. */
  async remove(directory: ByteString, names: readonly ByteString[], backupDir?: ByteString): Promise<boolean> {
    const rules = only(checked(names));
    // A receiver would make the directory.
    if (!(await this.list(directory, { names: [] }))) return false;
    const given = new Map(holdersOf(names).map((path) => [path, undefined]));
    // Only while it is in a directory does a receiver make that one writable.
    const words = ['-r', '--no-inc-recursive', '--delete-during', '--existing', '--ignore-existing'];
    if (backupDir !== undefined) words.push(`--backup-dir=${backupDir}`);
    await this.run(this, { side: 'receiver', directory, words, rules, given });
    return true;
  }

  /** Rejects if the end is a server that allows no removal. `option` is what needs that. */
  async requireRemoval(directory: ByteString, option: string): Promise<void> {
    if (!this.server) return;
    const [words, settings] = [['-r', '--delete-during'], { dryRun: true }];
    await this.run(this, { side: 'receiver', directory, words, settings, rules: only([]) }).catch((failure) => {
      const { exitCode, message } = asSyncError(failure);
      throw new SyncError(
        exitCode,
        `${option} needs a server that allows --delete, to remove its own files: ${message}`,
      );
    });
  }

  private async send(directory: ByteString, name: ByteString, content: Buffer | ByteString): Promise<void> {
    const given = new Map(checked([name]).map((path) => [path, content]));
    await this.run(this, {
      side: 'receiver',
      directory,
      words: ['-lIW', '--files-from=-', '--no-implied-dirs'],
      given,
    });
  }

  /** Throws `failure`, unless a listing of a directory above shows that this one is not there. */
  private async confirmMissing(directory: ByteString, failure: unknown): Promise<undefined> {
    const [parent, name] = splitPath(directory.replace(/(?<=.)(\/\.?)+$/, ''));
    const isTop = ['', '.', '..'].includes(name) || (parent === '' && (this.server?.daemon || name.startsWith('~')));
    // rrsync hangs up on a missing path.
    const { exitCode } = asSyncError(failure);
    if (isTop || (exitCode !== Exit.partial && exitCode !== Exit.stream)) throw failure;
    if ((await this.list(parent, { names: [name] }))?.length) throw failure;
    return undefined;
  }
}

function checked(names: readonly ByteString[]): readonly ByteString[] {
  const wrong = names.find((name) => /(^|\/)\.{0,2}(\/|$)|\0/.test(name));
  if (wrong !== undefined) throw new SyncError(Exit.fileSelection, `"${wrong}" is not a path within its directory`);
  return names;
}

/** The directories that lead to these, other than those that are themselves among them or inside one. */
function holdersOf(names: readonly ByteString[]): ByteString[] {
  const chosen = new Set(names);
  const above = new Set(names.flatMap((name) => lineOf(name).slice(1)));
  return [...above].filter((path) => !lineOf(path).some((each) => chosen.has(each)));
}

/** Rules that exclude all else. An empty name stands for everything. */
function only(names: readonly ByteString[] | undefined): Rule[] {
  if (!names || names.includes('')) return [];
  const holders = holdersOf(names);
  const rule = (path: ByteString, tail: string, include: boolean) =>
    excludeRule(patternFor(partsOf(path), tail), { include });
  return [
    ...names.map((name) => rule(name, '', true)),
    ...holders.map((path) => rule(path, '/', true)),
    ...['', ...holders].map((path) => rule(path, '/*', false)),
  ];
}
