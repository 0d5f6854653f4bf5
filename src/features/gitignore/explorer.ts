import type { ByteString } from '../../engine/core/bytes.ts';
import { clampPath, isUnsafeLink, joinPath, MAX_PATH } from '../../engine/core/path.ts';
import type { Filter } from '../../engine/filter/filter.ts';
import type { Outline } from '../../engine/filter/git-tree.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { pathForRules } from '../../engine/transfer/rules.ts';
import type { SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { cannotTell, type Folder, type GitHost } from './host.ts';
import type { NoteFile } from './repository.ts';
import { Scopes, type Visit } from './scopes.ts';

/** A source as far as it is spelled out. A remote wildcard may lead on through `wildLevels` directories or symlinks. */
export type Named = SourceArgument & { readonly wildLevels?: number };

export interface Source {
  /** Its path in the transfer. */
  readonly parts: readonly ByteString[];
  /** The real path of the directory that `parts` start from, and the ways in which absolute rules may see it. */
  readonly base: ByteString;
  readonly spellings: readonly ByteString[];
  /** The rule by which git ignores the source itself. */
  readonly against?: Rule;
  /** If it is a directory that is sent. */
  readonly outline?: Outline;
}

/** Goes where the transfer will go, and so into no directory that git or the user leaves out. */
export class Explorer {
  private readonly bases = new Map<ByteString, ReturnType<Explorer['openBase']>>();
  private readonly implied = new Map<string, Promise<Visit | undefined>>();

  private constructor(
    private readonly host: GitHost,
    private readonly transfer: Transfer,
    private readonly scopes: Scopes,
  ) {}

  static async open(host: GitHost, transfer: Transfer, note?: NoteFile): Promise<Explorer> {
    return new Explorer(host, transfer, await Scopes.open(host, note));
  }

  async find({ base, parts, wantsContents, wildLevels = 0 }: Named): Promise<Source> {
    const { scopes } = this;
    const opened = await once(this.bases, base, () => this.openBase(base));
    if (!opened) return { parts, base, spellings: [] };
    const { top, spellings, filter } = opened;
    const source = { parts, base: top.path, spellings };
    const [above, name, place] = [parts.slice(0, -1), parts.at(-1), parts.join('/')];
    if (name === undefined) {
      scopes.checkSource(top);
      return { ...source, outline: await this.outline(await scopes.start(top, true), place, filter, wildLevels) };
    }
    const holder = await this.impliedDirectory(top, above);
    if (!holder) return source;
    const found = await this.host.look(joinPath(holder.folder.path, name));
    const folder = found && (wantsContents || this.follows(found, above.join('/'))) ? found : undefined;
    scopes.checkSource(folder ?? holder.folder);
    const against = holder.scope.ruleAgainst(name, folder !== undefined);
    if (against) return { ...source, against };
    if (!folder || name === '.git') return source;
    return {
      ...source,
      outline: await this.outline(await scopes.enter(holder, name, folder), place, filter, wildLevels),
    };
  }

  private async openBase(base: ByteString) {
    const { end, route, rules } = this.transfer;
    const written = !route.from.isHere ? await this.host.absolute(base) : undefined;
    const top = await this.host.look(written ?? base);
    // Here the transfer will report it, but a server might find what its shell does not.
    if (!top && written) throw cannotTell(`there is no directory "${written}" on the other machine`);
    if (!top) return undefined;
    const seen = written ? `/${clampPath(written)}` : pathForRules(end.paths, base, top.path);
    // A per-directory file might take back what the rules after it exclude.
    const firstMerge = rules.findIndex(({ dirMerge }) => dirMerge);
    const filter = end.rules(firstMerge < 0 ? rules : rules.slice(0, firstMerge)).filterFor('sender', seen);
    return { top, filter, spellings: written && seen !== top.path ? [seen, top.path] : [seen] };
  }

  private impliedDirectory(top: Folder, parts: readonly ByteString[]): Promise<Visit | undefined> {
    return once(this.implied, `${top.path}\0${parts.join('/')}`, async () => {
      const name = parts.at(-1);
      if (name === undefined) return this.scopes.start(top, this.transfer.end.settings.relative);
      const parent = await this.impliedDirectory(top, parts.slice(0, -1));
      const folder = parent && (await this.host.look(joinPath(parent.folder.path, name)));
      return folder && this.scopes.enter(parent, name, folder);
    });
  }

  /** Whether the transfer enters a directory, or a symlink to one, that it meets in the directory `place`. */
  private follows({ linkTarget }: Folder, place: ByteString): boolean {
    const { copyLinks, copyDirlinks, copyUnsafeLinks } = this.transfer.end.settings;
    return (
      linkTarget === undefined || copyLinks || copyDirlinks || (copyUnsafeLinks && isUnsafeLink(linkTarget, place))
    );
  }

  /** `place` is the directory's path in the transfer, and `filter` has the user's own rules. */
  private async outline(visit: Visit, place: ByteString, filter: Filter, wildLevels: number): Promise<Outline> {
    const { oneFileSystem, recursive } = this.transfer.end.settings;
    const { folder: here, scope, standsAlone } = visit;
    const isWild = wildLevels > 0;
    const outlineOf = async (name: ByteString): Promise<[ByteString, Outline][]> => {
      const path = joinPath(place, name);
      if (name === '.git' || filter.excludes(path, true) || scope.ruleAgainst(name, true)) return [];
      const folder = await this.host.look(joinPath(here.path, name));
      const isMount = oneFileSystem > 0 && folder?.device !== here.device;
      if (!folder || (!isWild && (isMount || !this.follows(folder, place)))) return [];
      if (path.length > MAX_PATH || (!isWild && leadsThrough(visit, folder)))
        throw cannotTell(`"${path}" is too deep, or leads back to a directory that holds it; exclude it`);
      return [[name, await this.outline(await this.scopes.enter(visit, name, folder), path, filter, wildLevels - 1)]];
    };
    const names = recursive || isWild ? await this.host.subdirectories(here.path) : [];
    return { scope, standsAlone, directories: new Map((await Promise.all(names.sort().map(outlineOf))).flat()) };
  }
}

const leadsThrough = (visit: Visit | undefined, folder: Folder): boolean =>
  visit !== undefined && (visit.folder.path === folder.path || leadsThrough(visit.parent, folder));

function once<T>(known: Map<string, T>, key: string, make: () => T): T {
  const value = known.get(key) ?? make();
  known.set(key, value);
  return value;
}
