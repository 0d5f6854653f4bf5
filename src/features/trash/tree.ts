import type { ByteString } from '../../engine/core/bytes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { joinPath, lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import type { End, Errand } from '../../engine/ends/end.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule } from '../../engine/filter/rule.ts';
import type { Keeping } from './record.ts';
import { StandIns } from './stand-ins.ts';
import { isFolder, type States, stateOf } from './state.ts';

/** A server tries each rule on each name. With more, listing everything is faster. */
const MAX_RULES = 500;
const FAKE_STAT = 'user.rsync.%stat';

/** For each directory, the names in it that are among the paths or lead to one. */
export function namesByDirectory(paths: Iterable<ByteString>): Map<ByteString, Set<ByteString>> {
  const names = new Map<ByteString, Set<ByteString>>();
  for (const path of paths) {
    for (const [parent, name] of lineOf(path).map(splitPath)) {
      const known = names.get(parent);
      names.set(parent, (known ?? new Set<ByteString>()).add(name));
      if (known) break;
    }
  }
  return names;
}

/** A destination, looked at and changed by transfers alone, so that any rsync can be at its end. */
export class Tree {
  constructor(
    readonly end: End,
    readonly top: ByteString,
    readonly keeping: Keeping,
  ) {}

  /** Those of the paths that are there, no symlink being followed. `withChildren` adds all that is directly in them. */
  async inspect(paths: readonly ByteString[], withChildren = false): Promise<States> {
    const wanted = new Set(paths);
    const names = namesByDirectory(paths);
    const holders = withChildren ? wanted : new Set(['', ...names.keys()]);
    const found = await (this.end.isHere
      ? this.list('', {
          settings: {
            partialNames: (path) => (withChildren && wanted.has(path) ? undefined : [...(names.get(path) ?? [])]),
          },
        })
      : this.listThere(holders, names));
    for (const path of found.keys())
      if (!wanted.has(path) && !(withChildren && wanted.has(splitPath(path)[0]))) found.delete(path);
    return this.keeping.acls || this.keeping.xattrs ? this.withXattrs(found, wanted) : found;
  }

  /** A directory and all that is in it, by paths from there. */
  async list(directory: ByteString, errand: Partial<Errand> = {}): Promise<States> {
    const found: States = new Map();
    await this.run({
      side: 'sender',
      directory: joinPath(this.top, directory),
      words: ['--list-only', '-rlDog', '--numeric-ids'],
      ...errand,
      onEvent(event) {
        if (event.type === 'listed')
          found.set(event.entry.name === '.' ? '' : pathOf(event.entry), stateOf(event.entry));
      },
    });
    return found;
  }

  /** `states` must have the directories that lead to each path. */
  setAttributes(states: States): Promise<void> {
    // rrsync takes the option only in this spelling.
    const settings = { remoteOptions: ['--modify-window=-1'] };
    return this.send(states, ['--existing', '-ptog', ...this.xattrWords], { settings });
  }

  send(states: States, words: readonly ByteString[], errand: Partial<Errand> = {}): Promise<void> {
    const { storage } = new StandIns(states);
    const all = ['-rlDW', '--size-only', '--numeric-ids', ...words];
    return this.run({ side: 'receiver', directory: this.top, words: all, scratch: storage, ...errand });
  }

  async run(errand: Errand): Promise<void> {
    const faking = this.keeping.fakeSuper ? ['--fake-super'] : [];
    const [here, there] = this.end.isHere ? [faking, []] : [[], faking];
    const settings = { ...errand.settings, remoteOptions: [...there, ...(errand.settings?.remoteOptions ?? [])] };
    await this.end.errand({ ...errand, words: [...errand.words, ...here], settings });
  }

  private get xattrWords(): ByteString[] {
    return [...(this.keeping.acls ? ['-A'] : []), ...(this.keeping.xattrs ? ['-X'] : [])];
  }

  /** Has at least what is directly in each of the holders. */
  private async listThere(holders: ReadonlySet<ByteString>, needed: ReadonlyMap<ByteString, unknown>): Promise<States> {
    const found = await this.list('', { rules: holders.size > MAX_RULES ? [] : rulesFor(holders), skipsClosed: true });
    // A closed directory passes for an empty one there, which will not do for one that holds a path.
    const filled = new Set([...found.keys()].map((path) => splitPath(path)[0]));
    const doubtful = [...holders].filter((path) => isFolder(found.get(path)) && !filled.has(path));
    const closed = doubtful.filter((path) => needed.has(path) || ((found.get(path)?.mode ?? 0) & 0o500) !== 0o500);
    if (closed.length > 0) await this.end.list(this.top, { recursive: true, names: closed });
    return found;
  }

  /** A listing has only a digest of each long value, so stand-ins are brought up to date in its place. */
  private async withXattrs(found: States, wanted: ReadonlySet<ByteString>): Promise<States> {
    const states = new Map([...found].filter(([path]) => wanted.has(path)));
    const standIns = new StandIns(states);
    const names = [...states.keys()].map((path) => path || '.');
    const words = ['-dlDp', '--size-only', '--existing', '--numeric-ids', '--files-from=-', ...this.xattrWords];
    await this.run({ side: 'sender', directory: this.top, words, names, scratch: standIns.storage });
    for (const [path, state] of states) {
      const node = standIns.nodeAt(path);
      const keys = node.listXattrs().filter((key) => key !== FAKE_STAT);
      const xattrs = keys.sort().map((key): [ByteString, ByteString] => [key, node.getXattr(key) ?? '']);
      if (xattrs.length > 0) found.set(path, { ...state, xattrs });
    }
    return found;
  }
}

function rulesFor(holders: ReadonlySet<ByteString>) {
  const rules = [...holders].map((path) => excludeRule(patternFor(partsOf(path), '/*'), { include: true }));
  return [...rules, excludeRule('*')];
}
