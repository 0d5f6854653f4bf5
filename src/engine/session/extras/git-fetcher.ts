// The passes by which --gitignore brings git's files into memory, from wherever the source is.
import type { ByteString } from '../../core/bytes.ts';
import { Exit, SyncError } from '../../core/errors.ts';
import { type EventSink, withReason } from '../../core/events.ts';
import { isDirectory, isRegular } from '../../core/mode.ts';
import { clampPath, joinPath, partsOf, splitPath } from '../../core/path.ts';
import { TextLimits } from '../../core/text-limits.ts';
import type { Outline } from '../../filter/git-tree.ts';
import { escapeWildcards, patternFor } from '../../filter/gitignore.ts';
import { excludeRule, type Rule } from '../../filter/rule.ts';
import { commandOf } from '../../options/parse.ts';
import { CONNECTING } from '../../options/table/wire.ts';
import { OPTIONS } from '../../options/table.ts';
import { splitWords } from '../../options/words.ts';
import { tolerating } from '../../storage/error.ts';
import { memoryStorage } from '../../storage/memory.ts';
import { readText, readWhole } from '../../storage/read-whole.ts';
import type { Directory } from '../../storage/storage.ts';
import { End } from '../end.ts';
import type { RunTransfer, Transfer } from '../transfer.ts';

/** For all that one pass brings, and for one index. */
const MAX_BYTES = 1024 ** 3;
/** Besides those for connecting, the options that every pass needs. */
const CARRYING = 'iconv charset protocol timeout retry password-file contimeout'.split(' ');
/** Those that decide which path a file has in the transfer. */
const SHAPING = 'one-file-system copy-links copy-dirlinks copy-unsafe-links'.split(' ');
const REMOTE_ONLY = 'retry rsh password-file contimeout remote-option'.split(' ');
const REPOSITORY_FILES = 'HEAD config index sharedindex.* info/ info/exclude'.split(' ');
const ABSENT = '.kitesync-no-such-file';

/** A path in two parts. `root` is `/`, a home, the working directory, or one above either. */
export interface RootedPath {
  readonly root: ByteString;
  readonly names: readonly ByteString[];
}

interface Pass {
  readonly sources: readonly ByteString[];
  readonly words: readonly ByteString[];
  readonly keeps?: readonly string[];
  /** A failure is not shown. */
  readonly isQuiet?: boolean;
  readonly rules?: readonly Rule[];
  readonly names?: readonly ByteString[] | undefined;
}

interface PassResult {
  readonly top: Directory;
  readonly listed: ByteString[];
  readonly complaints: ByteString[];
}

export const isIgnoreFile = (path: ByteString): boolean => /(^|\/)(\.gitignore|info\/exclude)$/.test(path);

/** Undefined unless it is a regular file. */
export function readGitFile(
  directory: Directory,
  name: ByteString,
  path = joinPath(directory.path, name),
): Buffer | undefined {
  if (!isRegular(directory.stat(name)?.mode ?? 0)) return undefined;
  const file = directory.openFile(name);
  return /^(index$|sharedindex\.)/.test(name) ? readWhole(file, MAX_BYTES) : readText(file, path, TextLimits.rules);
}

export function readBelow(top: Directory, names: readonly ByteString[], path: ByteString): Buffer | undefined {
  const parent = tolerating(() => names.slice(0, -1).reduce((above, name) => above.openDirectory(name), top));
  return parent && readGitFile(parent, names.at(-1) ?? '', path);
}

export class GitFetcher {
  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly next: RunTransfer,
  ) {}

  /** The directories that these sources alone would give, with git's files in them and no others. */
  async skeleton(sources: readonly ByteString[], names: readonly ByteString[] | undefined): Promise<Directory> {
    const { rules: given, end, route } = this.transfer;
    const { recursive, relative } = end.settings;
    const taken = (...patterns: ByteString[]) => patterns.map((pattern) => excludeRule(pattern, { include: true }));
    const firstOther = given.findIndex(({ include, dirMerge }) => include || dirMerge);
    const pruning = given.slice(0, firstOther < 0 ? undefined : firstOther).filter((rule) => !rule.receiver);
    const own = route.remote?.side === 'sender' ? REPOSITORY_FILES.map((name) => `.git/${name}`) : [];
    const rules = [
      ...taken('.gitignore', '.git', ...own),
      excludeRule('.git/*'),
      ...pruning,
      ...taken('*/'),
      excludeRule('*'),
    ];
    const words = [recursive ? '-r' : '-d', ...(names ? ['--files-from=-'] : []), relative ? '-R' : '--no-R'];
    const { top } = await this.pass({ sources, words, keeps: SHAPING, rules, names });
    return top;
  }

  /** The content of each of these remote files that is there. */
  async files(paths: readonly RootedPath[]): Promise<(Buffer | undefined)[]> {
    const { remote } = this.transfer.route;
    const module = remote?.daemon ? `${remote.path.split('/', 1)[0]}` : undefined;
    const spell = (path: ByteString) => (/[*?[]/.test(path) ? escapeWildcards(path) : path);
    const sources = paths.map(({ root, names }) => `${(module ?? root) || '.'}/./${spell(names.join('/'))}`);
    // A ~/.gitconfig is often a symlink.
    const { top } = await this.pass({ sources, words: ['-RL', '--trust-sender'], isQuiet: true });
    return paths.map(({ root, names }) => readBelow(top, names, joinPath(root, names.join('/'))));
  }

  /** The protocol has no way to ask for it, but a server names it when a file there is missing. */
  async absolutePath(directory: ByteString): Promise<ByteString> {
    const { complaints } = await this.pass({ sources: [joinPath(directory, ABSENT)], words: [] });
    const quoted = complaints
      .map((text) => /(?:link_stat|change_dir) "(.*)" (\(in .*\) )?failed/s.exec(text))
      .find(Boolean);
    const [, path = ''] = quoted ?? [];
    const absolute = `/${clampPath(path.endsWith(ABSENT) ? splitPath(path)[0] : path)}`;
    // A wrong answer would let ignored files through, so a rule with it must be seen to hide the whole directory.
    const rules = [excludeRule(patternFor(partsOf(absolute), '/*'), { absolute: true })];
    const { listed } = await this.pass({ sources: [joinPath(directory, '.')], words: ['-d', '--list-only'], rules });
    if (listed.every((name) => name === '.')) return absolute;
    throw new SyncError(
      Exit.unsupported,
      `--gitignore cannot tell "${directory}" from the other sources on this server: pull each by itself`,
    );
  }

  private async pass({ sources, words, keeps = [], rules = [], names, isQuiet }: Pass): Promise<PassResult> {
    const { transfer } = this;
    const { runtime, settings } = transfer.end;
    const memory = memoryStorage(MAX_BYTES);
    const remote = transfer.route.remote?.side === 'sender' ? transfer.route.remote : undefined;
    const given = transfer.command.given.filter(({ option }) => {
      const name = option.names[0] ?? '';
      const isNeeded = CARRYING.includes(name) || keeps.includes(name) || CONNECTING.options.includes(option);
      return isNeeded && (remote || !REMOTE_ONLY.includes(name));
    });
    const command = commandOf([...given, ...splitWords(words, OPTIONS).given], [...sources, '/'], runtime);
    const options = Object.assign(command.options, { capturesErrors: true, secludedArgs: settings.secludedArgs });
    const end = new End(options, { ...runtime, files: remote ? memory : runtime.files, farFiles: memory });
    const complaints: ByteString[] = [];
    const listed: ByteString[] = [];
    const complain = (text: ByteString) => isQuiet || this.emit({ type: 'peer-text', stream: 'error', text });
    const listen: EventSink = (event) => {
      if (event.type === 'listed') listed.push(event.entry.name);
      else if (event.type === 'problem') complaints.push(`${withReason(event.message, event.cause)}\n`);
      else if (event.type === 'peer-text' && event.stream === 'error') complaints.push(event.text);
    };
    try {
      const route = { remote, sources, destination: '/' };
      await this.next({ ...transfer, command, end, route, rules, cvsRules: [], names, lists: undefined }, listen);
    } catch (error) {
      complaints.forEach(complain);
      throw error;
    } finally {
      end.close();
    }
    // Any other trouble is for the real pass to report, if it is not in an ignored directory.
    const unread = complaints.filter(
      (text) => isIgnoreFile(/"(.*)"/s.exec(text)?.[1] ?? '') && !/\blink_stat/.test(text),
    );
    unread.forEach(complain);
    if (unread.length > 0)
      throw new SyncError(Exit.fileIo, 'an ignore file could not be read, so nothing is transferred');
    return { top: memory.openRoot(), listed, complaints };
  }
}

export function outlineOf(directory: Directory, path = ''): Outline {
  const inner = directory.list().filter((name) => isDirectory(directory.stat(name)?.mode ?? 0));
  return {
    gitignore: readGitFile(directory, '.gitignore', joinPath(path, '.gitignore')),
    hasGit: directory.stat('.git') !== undefined,
    directories: new Map(inner.map((name) => [name, outlineOf(directory.openDirectory(name), joinPath(path, name))])),
  };
}
