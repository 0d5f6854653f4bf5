import { delimiter } from 'node:path';
import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, joinPath, splitPath } from '../../engine/core/path.ts';
import { fromWindowsPath, IS_WINDOWS, shownPath } from '../../engine/core/windows.ts';
import { Scope } from '../../engine/filter/git-tree.ts';
import { cannotTell, type Folder, type GitHost } from './host.ts';
import { type NoteFile, repositoryAt, repositoryOfEnvironment } from './repository.ts';

const ROOT = IS_WINDOWS ? /^\/([A-Z]:|UNC\/[^/]+\/[^/]+)?$/ : /^\/$/;

/** A directory that has been entered. */
export interface Visit {
  readonly folder: Folder;
  readonly scope: Scope;
  readonly standsAlone: boolean;
  readonly parent?: Visit;
}

/** Finds the repository and the .gitignore files that hold in a directory. */
export class Scopes {
  /** By real path; undefined outside a work tree. */
  private readonly known = new Map<ByteString, Promise<Scope | undefined>>();

  private constructor(
    private readonly host: GitHost,
    private readonly named: Awaited<ReturnType<typeof repositoryOfEnvironment>>,
    private readonly ceilings: readonly (Folder | undefined)[],
    private readonly note: NoteFile | undefined,
  ) {}

  static async open(host: GitHost, note?: NoteFile): Promise<Scopes> {
    const paths = host.env.GIT_CEILING_DIRECTORIES?.split(delimiter).map(fromWindowsPath) ?? [];
    const ceilings = await Promise.all(paths.filter((path) => path.startsWith('/')).map((path) => host.look(path)));
    return new Scopes(host, await repositoryOfEnvironment(host, note), ceilings, note);
  }

  /** Enters the directory that a transfer's names start from. Outside a work tree its .gitignore `counts` or not. */
  async start(folder: Folder, counts: boolean): Promise<Visit> {
    const scope = (await this.of(folder)) ?? (counts ? await this.withIgnoreFile(Scope.top(), folder) : Scope.top());
    return { folder, scope, standsAlone: true };
  }

  /** Enters `folder`, which `name` leads to. */
  async enter(parent: Visit, name: ByteString, folder: Folder): Promise<Visit> {
    const mayDiffer = folder.hasGit || folder.linkTarget !== undefined || folder.path === this.named?.top;
    const own = mayDiffer ? await this.of(folder) : undefined;
    const scope = own ?? (await this.withIgnoreFile(parent.scope.below(name), folder));
    return { folder, scope, standsAlone: own !== undefined, parent };
  }

  /** Refuses a source that GIT_DIR and its like cannot be meant for. */
  checkSource({ path }: Folder): void {
    if (!this.named || isWithin(path, this.named.top)) return;
    const { variable, top } = this.named;
    throw cannotTell(`${shownPath(path)} is outside ${shownPath(top)}, for which ${variable} is set; unset it`);
  }

  private of(folder: Folder): Promise<Scope | undefined> {
    const scope = this.known.get(folder.path) ?? this.find(folder);
    this.known.set(folder.path, scope);
    return scope;
  }

  private async find(folder: Folder): Promise<Scope | undefined> {
    const { host, named, note } = this;
    const { path } = folder;
    for (const name of ['.git', '.gitignore']) note?.(joinPath(path, name));
    if (path === named?.top || folder.hasGit) {
      const repository = path === named?.top ? named.repository : await repositoryAt(host, path, note);
      return repository && this.withIgnoreFile(Scope.top(repository), folder);
    }
    const [parent, name] = splitPath(path);
    const isCeiling = !named && this.ceilings.some((ceiling) => ceiling?.path === parent);
    if (ROOT.test(path) || name === '.git' || isCeiling) return undefined;
    const holder = await host.look(parent);
    if (holder?.path !== parent) throw cannotTell(`failed to look for a repository in ${shownPath(parent)}`);
    const above = await this.of(holder);
    return above && this.withIgnoreFile(above.below(name), folder);
  }

  private async withIgnoreFile(scope: Scope, folder: Folder): Promise<Scope> {
    if (scope.ignoredBy) return scope;
    const path = joinPath(folder.path, '.gitignore');
    const content =
      (await this.host.read(path, false)) ?? (await scope.repository?.readSparseIgnoreFile(scope.names.join('/')));
    // Once the directory is removed, the destination's copy of the file counts.
    if (content) this.note?.(folder.path);
    return content ? scope.with(path, content) : scope;
  }
}
